"""Stored runs are reused by a hash, so it must change with whatever could change a result."""

from dataclasses import dataclass

from onlinepi_gym.support.hashing import identity
from onlinepi_gym.support.object_graph import reachable


def test_the_walk_goes_shallowest_first_and_ends_on_a_cycle():
    inner = [2, 1]
    outer = [inner, 1, inner]
    inner.append(outer)
    assert list(reachable([outer], list)) == [outer, inner, 1, 2, 1]


def test_an_attribute_in_a_slot_counts():
    @dataclass(slots=True)
    class Constant:
        action: int

    assert identity(Constant(0)) == identity(Constant(0)) != identity(Constant(1))


def test_two_variables_of_one_name_both_count():
    first, second = {"__name__": __name__, "SCALE": 1}, {"__name__": __name__, "SCALE": 2}
    functions = [eval("lambda x: SCALE * x", namespace) for namespace in (first, second)]
    hashes = {identity(functions)}
    for namespace in first, second:
        namespace["SCALE"] += 10
        hashes.add(identity(functions))
    assert len(hashes) == 3
