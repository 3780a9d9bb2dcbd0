"""Budgets and work in slices, by a clock that the tests move."""

import pickle
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from counter import counter

from onlinepi_gym.simulators.jobs import Jobs, ProcessJobs
from onlinepi_gym.support import budget as module
from onlinepi_gym.support.budget import Budget, Resumable, finish, in_background, in_slices


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def slices(clock, count):
    """Each takes a second."""
    for _ in range(count):
        clock.now += 1
        yield
    return count


def test_a_step_ends_with_its_own_seconds_or_with_the_run(clock):
    budget = Budget(10)
    clock.now += 2
    budget.start_step(6)
    clock.now += 1
    assert (budget.left, budget.left_of_step(), budget.part(1 / 2).left) == (7, 5, 2)
    clock.now += 5
    assert budget.is_late()
    budget.start_step(6)
    assert (budget.is_late(), budget.left_of_step(), budget.part(1 / 2).left) == (False, 2, 2)


def test_a_step_of_a_run_is_tight_at_first_and_near_the_end(clock):
    budget, found = Budget(7), []
    for _ in range(6):
        budget.start_step(None)
        found.append(budget.is_tight)
        clock.now += 1
    assert found == [True, False, False, False, True, True]


def test_a_budget_keeps_its_seconds_on_another_clock(clock):
    budget = Budget(10, report=lambda: None)
    clock.now += 4
    sent = pickle.dumps(budget)
    clock.now = -50
    assert pickle.loads(sent).left == 6


def test_work_stops_after_the_slice_in_which_time_is_up_and_goes_on_from_there(clock):
    task = Resumable(slices(clock, 6))
    assert (task.advance(Budget(2.5)), clock.now) == (False, 103)
    assert (task.advance(Budget(0)), clock.now) == (False, 104)
    assert (task.advance(Budget()), task.result, clock.now) == (True, 6, 106)


def test_rows_are_worked_on_in_slices(monkeypatch):
    monkeypatch.setattr(module, "ROWS_IN_A_SLICE", 2)
    assert len(list(in_slices(np.add, np.arange(5), np.ones(5)))) == 3
    assert finish(in_slices(np.add, np.arange(5), np.ones(5))).tolist() == [1, 2, 3, 4, 5]


def test_a_call_that_cannot_be_cut_goes_on_in_the_background_if_time_is_limited():
    assert finish(in_background(threading.current_thread)) is threading.current_thread()
    may_end = threading.Event()
    task = Resumable(in_background(lambda: may_end.wait() / 0))
    assert not any(task.advance(Budget(0)) for _ in range(3))
    may_end.set()
    with pytest.raises(ZeroDivisionError):
        task.advance(Budget())


@pytest.mark.parametrize(
    ("kind", "count", "cost", "sizes"),
    [
        (Jobs, 9, 1, [9]),
        (Jobs, 9, 3, [3, 3, 3]),
        (ProcessJobs, 9, 1, [4, 5]),
        (Jobs, 2, 99, [1, 1]),
    ],
)
def test_items_are_split_evenly_and_for_processes_in_an_even_number(kind, count, cost, sizes):
    jobs = kind(SimpleNamespace(batch_size=10), workers=1)
    assert [len(range(count)[rows]) for rows in jobs.split(count, cost)] == sizes


def test_what_threads_leave_unfinished_goes_on_in_later_calls(clock):
    sampler, _ = counter()
    task = Resumable(sampler.jobs(2).run(lambda _, count: slices(clock, count), [(5,), (6,), (7,)]))
    assert not task.advance(Budget(3))
    assert clock.now <= 106
    assert task.advance(Budget())
    assert task.result == [5, 6, 7]
