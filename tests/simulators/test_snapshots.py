"""A copy of an env is faithful and private, whichever way each attribute is kept."""

import gymnasium as gym
import numpy as np
import pytest
from toy_envs import Corridor

from onlinepi_gym.simulators.copies.snapshots import restore, take
from onlinepi_gym.simulators.copies.stand_ins import StandIns
from onlinepi_gym.support import generators


class Entangled(Corridor):
    def __init__(self):
        super().__init__()
        self.stock = self.same_stock = np.zeros(3)
        self.nested = {"stock": self.stock, "owner": self, "pair": (1, [2])}
        self.pair = (1, [2])
        self.count = lambda: self.stock.sum()


class WithSlots(Entangled):
    __slots__ = ("secret",)


class Watcher(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.seen = env.unwrapped.stock


@pytest.mark.parametrize("kind", [Entangled, WithSlots])
def test_what_is_one_object_in_the_env_is_one_new_object_in_the_copy(kind):
    env = Watcher(gym.wrappers.TimeLimit(kind(), 5))
    env.unwrapped.secret = 7
    snapshot = take(env, StandIns())
    env.unwrapped.stock += 100
    for _ in range(2):
        copy = restore(snapshot)
        core = copy.env
        assert (type(core), core.secret, core.pair) == (kind, 7, (1, [2]))
        assert copy.seen is core.stock is core.same_stock is core.nested["stock"]
        assert core.nested["owner"] is core
        core.stock += 1
        core.pair[1].append(3)
        assert core.count() == 3
    assert (env.unwrapped.count(), env.unwrapped.pair) == (300, (1, [2]))


@pytest.mark.parametrize(
    "change",
    [
        lambda env: env.stock.fill(1),
        lambda env: env.pair[1].append(3),
        lambda env: setattr(env, "secret", 1),
    ],
)
def test_snapshots_are_the_same_until_something_changes(change):
    env, stand_ins = Entangled(), StandIns()
    env.secret = 0
    first = take(env, stand_ins)
    assert take(env, stand_ins).holds_the_same_as(first)
    change(env)
    assert not take(env, stand_ins).holds_the_same_as(first)


@pytest.mark.parametrize("n_normals", [0, 1, 2])
def test_numpys_global_generator_is_put_back_with_its_spare_normal(n_normals):
    generator, untouched = np.random.RandomState(3), np.random.RandomState(3)
    assert np.array_equal(generator.randn(n_normals), untouched.randn(n_normals))
    with generators.shielded([generator]):
        generators.reseed(generator, 5, 0)
        generator.randn(701)
    assert np.array_equal(generator.randn(700), untouched.randn(700))


def test_a_harmless_wrapper_is_kept_if_it_has_been_given_a_mask():
    env = gym.wrappers.TimeLimit(Corridor(), 5)
    env.action_masks = lambda: [env.unwrapped.x > 0, True]
    copy = restore(take(env, StandIns()))
    copy.unwrapped.x = 1
    assert (env.action_masks(), copy.action_masks()) == ([False, True], [True, True])
