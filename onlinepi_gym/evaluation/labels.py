"""`Labels`: an agent's states and actions as its env's model numbers and names them."""

from typing import Any

from ..envs.making import true_model
from ..envs.part_names import PartNames
from ..live.problem import Problem
from ..mdp.model import FiniteMDP


class Labels:
    """Without a model, a state is named by its observation, and an action by the env's value.

    Attributes
    ----------
    model
        The env's true table, even if the agent itself is not given it; or None.
    names
        Those of the parts of a state and of an action, if there is no model.
    """

    def __init__(self, problem: Problem) -> None:
        self._states = problem.states
        self.model: FiniteMDP | None = problem.model
        members = [] if problem.driver is None else problem.driver.members
        if self.model is None and members and not problem.distrust:
            self.model = true_model(members[0], problem.gamma)
        self.names = problem.states.names if self.model is None else PartNames()
        self.in_costs = self.model is not None and self.model.in_costs

    def model_state(self, observation: Any) -> int:
        """Return the model's number for an observation."""
        return int(observation) - self._states.coder.start

    def observation(self, given: Any) -> Any:
        """Return the observation for a label that is text or a tuple. Anything else is one."""
        if self.model is None or not isinstance(given, str | tuple):
            return given
        labels = self.model.state_labels
        return labels.index(given) + self._states.coder.start if given in labels else given

    def of_observation(self, observation: Any) -> Any:
        if self.model is None:
            return observation
        return self.model.state_labels[self.model_state(observation)]

    def of_state(self, state: int) -> Any:
        return self.of_observation(self._states.label(state))

    def of_action(self, action: int) -> Any:
        if self.model is None:
            return self._states.actions.label(action)
        return self.model.action_labels[action]
