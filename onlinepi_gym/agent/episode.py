"""Where `learn` left its env, so that a later call can go on mid-episode."""

from typing import Any

from ..live.drivers import Driver
from ..spaces.states import KnownStates
from ..support.hashing import fingerprint


class Episode:
    """The env's current observation and info, and a way to tell that it has not moved since.

    Attributes
    ----------
    now
        (observation, info), or None if the next step needs a reset.
    """

    def __init__(self) -> None:
        self.now: tuple[Any, Any] | None = None
        self._env_hash: str | None = None
        self._saved: dict[str, Any] | None = None  # As read from a file, until there is an env.

    def pause(self, driver: Driver) -> None:
        """Note the env's state, as others may now use the env."""
        if self.now is not None:
            self._env_hash = _hash_of(driver)

    def resume(self, driver: Driver, states: KnownStates) -> None:
        """Drop the observation unless the env is as it was left."""
        if self._env_hash is None or self._env_hash != _hash_of(driver):
            self.now = None
        elif self._saved is not None:
            coder, labels = states.coder, self._saved["observations"]
            observations = [coder.observation(coder.key(label)) for label in labels]
            infos = [{"action_mask": mask} for mask in self._saved["masks"]]
            self.now = (observations[0], infos[0]) if driver.is_single else (observations, infos)
            driver.is_resetting = list(self._saved["resting"])
        self._env_hash = None
        self._saved = None

    def to_json(self, driver: Driver | None, states: KnownStates) -> dict[str, Any] | None:
        if self._saved is not None or self.now is None or driver is None:
            return self._saved
        labels, masks = [], []
        for observation, info in driver.split(*self.now):
            labels.append(states.coder.label(states.coder.key(observation)))
            mask = None if info is None else info.get("action_mask")
            masks.append(None if mask is None else states.actions.flat_mask(mask).tolist())
        return {
            "seal": self._env_hash or _hash_of(driver),
            "observations": labels,
            "masks": masks,
            "resting": list(map(bool, driver.is_resetting)),
        }

    def from_json(self, saved: dict[str, Any] | None, states: KnownStates) -> None:
        if saved is None:
            return
        if not len(saved["observations"]) == len(saved["masks"]) == len(saved["resting"]):
            raise ValueError("the episode's lists differ in length")
        for label in saved["observations"]:
            states.coder.key(label)
        self._saved = saved
        self._env_hash = saved["seal"]


def _hash_of(driver: Driver) -> str:
    """Hash the live envs. Those in other processes are known by their processes and generators."""
    if not driver.is_remote:
        return fingerprint(driver.members)
    core = driver.env.unwrapped
    workers = [process.pid for process in getattr(core, "processes", ())]
    if not workers:
        return fingerprint(core)
    return fingerprint(workers, None if core.closed else list(core.get_attr("np_random")))
