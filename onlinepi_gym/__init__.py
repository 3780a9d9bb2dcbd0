"""On-line policy iteration for finite MDPs and Gymnasium.

D. Bertsekas, "On-Line Policy Iteration for Infinite Horizon Dynamic Programming",
arXiv:2106.00746, 2021.

The names in `__all__` are the public interface, and the subpackages are private. Each name is
imported when it is first used, so that importing the package only registers the env ids.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .envs.registry import register_envs as _register_envs

if TYPE_CHECKING:
    from ._public import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [  # noqa: F405
    "AgentCertificate",
    "Animation",
    "Approximate",
    "AverageReward",
    "Certificate",
    "Comparison",
    "Context",
    "Decision",
    "Estimate",
    "Exploration",
    "FiniteHorizon",
    "FiniteHorizonSolution",
    "FiniteMDP",
    "FiniteMDPEnv",
    "FiniteMDPVectorEnv",
    "Fit",
    "Guided",
    "Improvement",
    "Iterate",
    "MonteCarlo",
    "OnlinePIAgent",
    "Optimistic",
    "PairedValues",
    "Parallel",
    "PolicyTable",
    "Pooled",
    "Proposer",
    "QFactors",
    "Restarts",
    "Sampled",
    "Simulator",
    "SimulatorWarning",
    "Solution",
    "Switch",
    "SystemEnv",
    "SystemVectorEnv",
    "Trace",
    "Transition",
    "Uniform",
    "Walkthrough",
    "animate",
    "certify",
    "compare_agents",
    "evaluate",
    "evaluate_average",
    "iterates",
    "limits",
    "plot_gap",
    "plot_graph",
    "plot_learning_curve",
    "plot_policy",
    "plot_policy_map",
    "plot_q_factors",
    "plot_rollout",
    "plot_values",
    "solve",
    "solve_average",
    "solve_finite_horizon",
    "step_through",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module("._public", __name__), name)

    def __dir__() -> list[str]:
        return __all__


_register_envs()
