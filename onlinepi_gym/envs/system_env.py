"""`SystemEnv`: a system equation as a Gymnasium environment."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ..support.checks import discount
from ..support.types import Array, Bools, Space
from ..support.wrappers import is_harmless, layers
from . import rendering
from .part_names import checked_names
from .system import System


class SystemEnv(gym.Env[Any, Any]):
    """A problem that is written once as x' = f(x, u, w), in NumPy on batches.

    It is an ordinary env, and `OnlinePIAgent` also simulates it on thousands of rollouts at once,
    with the same noise w for every action that it compares. Every array has the batch as its first
    axis. The state x is the observation, and the functions are not told the time. They must draw
    only from `rng` and keep no state, as they may be called from several threads. They get whole
    numbers as int64, whatever the spaces' types.

    A forbidden action runs the first allowed one, for learners that ignore masks. With `allowed`,
    the env has ``action_masks()``, and each info holds ``"action_mask"``.

    Parameters
    ----------
    step
        ``step(x, u, w)`` returns (next_x, reward, terminated). A plain number or bool serves all
        the rows. A fourth item may be a dict of arrays, such as ``{"shortage": ...}``. The env
        gives those *measures* as its info, and `compare_policies` averages them.
    noise
        ``noise(rng, n)`` returns w for n transitions: an array, or a tuple, named tuple, dict or
        dataclass of arrays. None if the system is deterministic.
    start
        ``start(rng, n)`` returns n start states.
    observation_space
        A `Box`, `Discrete`, `MultiDiscrete` or `MultiBinary`.
    action_space
        `Discrete` or `MultiDiscrete`.
    allowed
        ``allowed(x)`` returns a bool array of shape (n, n_actions). For `MultiDiscrete` actions
        the parts' masks stand side by side, as in sb3-contrib.
    gamma
        The discount that an agent uses unless it is given another.
    state_names, action_names
        A name for each part of the state and of the action, for tables, figures and traces. A
        `Discrete` space has one part.
    render_mode
        None, ``"ansi"``, ``"rgb_array"`` or ``"human"``.
    """

    metadata: dict[str, Any] = rendering.METADATA

    def __init__(
        self,
        step: Callable[[Array, Array, Any], Any],
        noise: Callable[[np.random.Generator, int], Any] | None,
        start: Callable[[np.random.Generator, int], Any],
        *,
        observation_space: Space,
        action_space: Space,
        allowed: Callable[[Array], Any] | None = None,
        gamma: float | None = None,
        state_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._system = System(step, noise, start, allowed, observation_space, action_space)
        self.observation_space = observation_space
        self.action_space = action_space
        self.gamma = None if gamma is None else discount(gamma)
        self.state_names, self.action_names = checked_names(
            state_names, observation_space, action_names, action_space
        )
        self.render_mode = render_mode
        self._screen = rendering.Screen(render_mode)
        self._x: Array | None = None  # The state, as a batch of one.
        self._masks: Bools | None = None
        self._has_ended = False
        if allowed is not None:  # Learners take the presence of this method to mean masks.
            self.action_masks = self._action_masks

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        super().reset(seed=seed)
        return self._arrive(self._system.start(self.np_random, 1), np.zeros(1, bool))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply `action`, with fresh noise."""
        if self._x is None or self._has_ended:
            raise gym.error.ResetNeeded("step() was called outside an episode. Call reset() first.")
        u = self._system.permitted(self._system.checked_actions(action, 1), self._masks)
        x, reward, terminated, measures = self._system.step(self._x.copy(), u, self.np_random)
        observation, info = self._arrive(x, terminated)
        for name, values in measures.items():
            info[name] = values.item() if values.ndim == 1 else values[0].copy()
        return observation, float(reward[0]), self._has_ended, False, info

    def render(self) -> Any:
        """Show the current state."""
        if self._x is None or self.render_mode is None:
            return None
        picture, text = self._views(self._x[0])
        return self._screen.render(self, picture, text)

    def close(self) -> None:
        """Close the window, if one is open."""
        self._screen.close()

    def _views(self, state: Array) -> tuple[Callable[[], Array], Callable[[], str]]:
        """Return the functions that draw a state as a picture and as text."""
        return partial(rendering.numbers_picture, state, "state"), lambda: f"state {state}\n"

    def _action_masks(self) -> Bools:
        if self._masks is None:
            raise gym.error.ResetNeeded("Call reset() before action_masks().")
        return np.array(self._masks[0])

    def _arrive(self, x: Array, terminated: Bools) -> tuple[Any, dict[str, Any]]:
        self._masks = self._system.allowed(x, terminated)
        self._x = x.copy()
        self._has_ended = bool(terminated[0])
        if self.render_mode == "human":
            self.render()
        info = {} if self._masks is None else {"action_mask": self._masks[0].astype(np.int8)}
        is_discrete = isinstance(self.observation_space, gym.spaces.Discrete)
        return int(x[0]) if is_discrete else np.array(x[0]), info


def system_of(env: Any) -> System | None:
    """Return the equations of an unwrapped env, if they are all that its steps depend on."""
    if isinstance(env, SystemEnv) and type(env).step is SystemEnv.step:
        return env._system  # noqa: SLF001
    return None


def plain_system(env: Any) -> System | None:
    """Return an env's equations, if no wrapper changes what they say or adds masks."""
    *wrappers, core = layers(env)
    is_plain = all(is_harmless(one) and not hasattr(one, "action_masks") for one in wrappers)
    return system_of(core) if is_plain else None
