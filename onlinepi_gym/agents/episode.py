"""Where `learn` left its env, so that a later call can go on mid-episode."""

from typing import Any

from ..mdp.base import sparse_form
from ..simulators.copying.fingerprint import fingerprint
from ..simulators.drivers import Driver
from ..spaces.states import KnownStates
from .run import Run


class Episode:
    """The env's current observation and info, and a way to tell that it has not moved since.

    Attributes
    ----------
    now
        (observation, info), or None if the next step needs a reset.
    """

    def __init__(self) -> None:
        self.now: tuple[Any, Any] | None = None
        self._seal: str | None = None
        self._saved: dict[str, Any] | None = None

    def seal(self, driver: Driver) -> None:
        """Note the env's state, as others may now use it."""
        self._seal = _position(driver)

    def resume(self, driver: Driver, states: KnownStates) -> None:
        """Drop the observation unless the env is as it was left."""
        saved, self._saved = self._saved, None
        if self._seal is None or self._seal != _position(driver):
            self.now = None
        elif saved is not None:
            coder = states.coder
            observations = [coder.observation(coder.key(label)) for label in saved["observations"]]
            infos = [{"action_mask": mask} for mask in saved["masks"]]
            self.now = (observations[0], infos[0]) if driver.is_single else (observations, infos)
            driver.resting = list(saved["resting"])
        self._seal = None

    def to_json(self, driver: Driver | None, states: KnownStates) -> dict[str, Any] | None:
        if self._saved is not None or self.now is None or driver is None:
            return self._saved
        lanes = driver.lanes(*self.now)
        masks = [None if info is None else info.get("action_mask") for _, info in lanes]
        return {
            "seal": self._seal or _position(driver),
            "observations": [states.coder.label(states.coder.key(one)) for one, _ in lanes],
            "masks": [None if m is None else states.actions.mask(m).tolist() for m in masks],
            "resting": [bool(is_resting) for is_resting in driver.resting],
        }

    def from_json(self, saved: dict[str, Any] | None, states: KnownStates) -> None:
        if saved is not None:
            for label, _, _ in zip(
                saved["observations"], saved["masks"], saved["resting"], strict=True
            ):
                states.coder.key(label)
            self._saved, self._seal = saved, saved["seal"]


def restart_at_random(driver: Driver, run: Run) -> tuple[Any, Any]:
    """Start an episode at a state that is drawn uniformly from those that are not terminal."""
    assert run.model is not None
    state = int(run.rng.integers(run.n_states))
    while sparse_form(run.model).terminal[state] and not sparse_form(run.model).terminal.all():
        state = int(run.rng.integers(run.n_states))
    core = driver.env.unwrapped
    driver.reset(None)
    if not hasattr(core, "s"):
        raise ValueError("exploration='restarts' needs an env that keeps its state in `s`.")
    core.s = run.observation(state)
    return core.s, {}


def _position(driver: Driver) -> str:
    """Hash the live envs. Those in other processes are known by their processes and generators."""
    if not driver.is_remote:
        return fingerprint(driver.members)
    core = driver.env.unwrapped
    workers = [process.pid for process in getattr(core, "processes", ())]
    if not workers:
        return fingerprint(core)
    return fingerprint(workers, None if core.closed else list(core.get_attr("np_random")))
