"""Rollouts that train a fitted policy, for problems whose states seldom recur."""

from dataclasses import dataclass

from ...algorithm.context import Context
from ...algorithm.estimator import Estimator
from .estimator import ApproximateEstimator
from .settings import ApproximateSettings


@dataclass(frozen=True)
class Approximate(ApproximateSettings):
    """Q-factors from fresh rollouts, which also train a policy for the states never seen.

    `act` applies the improved action, and `predict` gives the current policy's. That is the base
    policy until a fit has passed a test by paired rollouts. The defaults need no tuning.

    Parameters
    ----------
    policy
        None is a small neural network. Or else a scikit-learn classifier of the best action, or
        regressor of each action's advantage: an estimator, its name, or a dict of ``name`` and its
        arguments.
    value
        A scikit-learn regressor of the value, for the end of a rollout that is cut. None takes
        that to be 0.
    horizon
        The most steps in a rollout. None follows how long an action's effect is seen to last.
    rollouts
        The most rollouts of an action at one visit; but one, while the env looks deterministic.
        None is 60 for a `SystemEnv` or a table, and 15 where each step runs Python code.
    refit
        The steps between fits. None starts at 32, and grows.
    samples
        A fit learns from at most this many of the latest examples.
    features
        A function from an observation to a vector. The default lists the numbers in it, or in its
        label if the env's table has tuples of numbers for labels.
    workers
        The threads that simulate a `SystemEnv`. None is one for each core, up to 8. The run does
        not depend on it.
    """

    needs_table = False
    needs_simulator = True
    needs_policy_updates = True
    fits_policy = True
    accepts_floats = True

    @property
    def maximises_average(self) -> bool:
        return self.average

    def make_estimator(self, context: Context) -> Estimator:
        return ApproximateEstimator(context, self)
