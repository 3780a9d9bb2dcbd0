"""Stable-Baselines3's callbacks."""

from typing import Any


class Callbacks:
    """None, a function of (locals, globals), an SB3 callback, or a list of these."""

    def __init__(self, given: Any, agent: Any) -> None:
        listed = [] if given is None else [given]
        if isinstance(given, list | tuple):
            listed = list(given)
        for callback in listed:
            if not (callable(callback) or hasattr(callback, "on_step")):
                raise TypeError(
                    f"A callback must be a function or an SB3 callback, not {callback!r}."
                )
        self._all = listed
        self._objects = [callback for callback in listed if hasattr(callback, "on_step")]
        self._locals: dict[str, Any] = {}
        for callback in self._objects:
            callback.init_callback(agent)

    def __bool__(self) -> bool:
        return bool(self._all)

    def start(self, names: dict[str, Any]) -> None:
        self._locals = names
        for callback in self._objects:
            callback.on_training_start(names, {})

    def step(self, names: dict[str, Any]) -> bool:
        """Say whether to go on. A plain function that returns nothing does not stop the run."""
        self._locals.update(names)
        go_on = True
        for callback in self._all:
            if hasattr(callback, "on_step"):
                callback.update_locals(self._locals)
                go_on &= bool(callback.on_step())
            else:
                answer = callback(self._locals, {})
                go_on &= answer is None or bool(answer)
        return go_on

    def start_rollout(self) -> None:
        for callback in self._objects:
            callback.on_rollout_start()

    def end_rollout(self) -> None:
        for callback in self._objects:
            callback.on_rollout_end()

    def end(self) -> None:
        for callback in self._objects:
            callback.on_training_end()
