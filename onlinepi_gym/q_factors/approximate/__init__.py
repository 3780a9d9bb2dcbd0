"""Rollouts that train a fitted policy, for problems whose states seldom recur."""

from dataclasses import dataclass

from ...algorithm.context import Context
from ...algorithm.estimator import Estimator
from .estimator import ApproximateEstimator
from .settings import ApproximateSettings


@dataclass(frozen=True)
class Approximate(ApproximateSettings):
    """Q-factors from rollouts that end on a learned value, and a policy that is fitted to them.

    `act` applies the improved action, and `predict` gives the current policy's. That is the base
    policy until a fit has passed a test by paired rollouts. The defaults need no tuning.

    Parameters
    ----------
    policy
        None is a small neural network. Or else a scikit-learn classifier of the best action, or
        regressor of each action's advantage: an estimator, its name, or a dict of ``name`` and its
        arguments.
    value
        The value at the end of a rollout that is cut. None is a small neural network, or else give
        a scikit-learn regressor.
    horizon
        The most steps in a rollout. None follows the errors that are measured in the value, which
        usually gives 1 to 32 steps.
    rollouts
        The most rollouts of an action at one state; but one or two, while the env looks
        deterministic. None is 60 for a `SystemEnv` or a table, and 15 where each step runs Python.
    refit
        The steps between the fits that are tested. None starts at about 10, and grows.
    samples
        A fit of the policy learns from at most this many of the latest examples.
    features
        A function from an observation to a vector. The default lists the numbers in it, or in its
        label if the env's table has tuples of numbers for labels.
    workers
        For a `SystemEnv` these are threads, and None is one for each core, up to 8. Where each
        step runs Python they are joblib's processes, and None is this process alone. The run does
        not depend on the workers.
    average
        Whether to maximise the long-run average reward, in an env that never terminates. The
        agent's `gamma` is then 1.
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
