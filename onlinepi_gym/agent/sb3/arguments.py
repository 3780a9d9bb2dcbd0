"""What a script passes to PPO or DQN, or asks of them, that has no counterpart here."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, cast

from ..parts import ARGUMENTS

LOG_OPTIONS = ("verbose", "tensorboard_log", "stats_window_size", "n_steps")
_MEANINGLESS = ("policy", "device", "_init_setup_model")
# The settings of PPO, A2C and DQN.
_IGNORED = (
    *("learning_rate", "n_steps", "batch_size", "n_epochs", "gae_lambda", "clip_range"),
    *("clip_range_vf", "normalize_advantage", "ent_coef", "vf_coef", "max_grad_norm", "use_sde"),
    *("sde_sample_freq", "rollout_buffer_class", "rollout_buffer_kwargs", "target_kl"),
    *("policy_kwargs", "rms_prop_eps", "use_rms_prop", "buffer_size", "learning_starts", "tau"),
    *("train_freq", "gradient_steps", "replay_buffer_class", "replay_buffer_kwargs"),
    *("optimize_memory_usage", "target_update_interval", "exploration_fraction"),
    *("exploration_initial_eps", "exploration_final_eps"),
)
SB3_ARGUMENTS = (*LOG_OPTIONS, *_MEANINGLESS, *_IGNORED)
# The other members of SB3's models that have no counterpart, by what to do in their place.
_MEMBERS = {
    "It keeps no buffer apart from what save writes and load reads.": (
        *("save_replay_buffer", "load_replay_buffer", "replay_buffer", "rollout_buffer"),
    ),
    "It learns as it acts: call learn, or act and observe.": ("train", "collect_rollouts"),
    "Its Q-factors come from q_values, and its actions from predict.": ("q_net", "q_net_target"),
    "It has no such setting, so leave that line out.": (
        *_IGNORED,
        *("lr_schedule", "exploration_rate", "exploration_schedule", "action_noise"),
    ),
}


def drops_policy_name[Function: Callable[..., None]](constructor: Function) -> Function:
    """Let a constructor take SB3's first argument, such as "MlpPolicy", before the env."""

    @functools.wraps(constructor)
    def construct(self: Any, *positional: Any, **keywords: Any) -> None:
        if len(positional) > 1 or (positional and "env" in keywords):
            _check_policy(positional[0])
            positional = positional[1:]
        constructor(self, *positional, **keywords)

    return cast(Function, construct)


def split_off_sb3(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options for logging, and the keywords that are not SB3's. Warn of ignored ones."""
    if "policy" in given:
        _check_policy(given["policy"])
    if ignored := [name for name in given if name in _IGNORED]:
        still = " n_steps only sets how often callbacks see a rollout end."
        warnings.warn(
            f"These are settings of PPO or DQN, and are ignored: {', '.join(ignored)}."
            + (still if "n_steps" in ignored else ""),
            stacklevel=4,
        )
    for_logs = {name: value for name, value in given.items() if name in LOG_OPTIONS}
    return for_logs, {name: value for name, value in given.items() if name not in SB3_ARGUMENTS}


def own_custom_objects(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return those of `load`'s custom objects that mean something here, unlike a schedule."""
    known = {*ARGUMENTS, *LOG_OPTIONS}.difference(_IGNORED)
    return {name: value for name, value in (given or {}).items() if name in known}


def missing_member(model: object, name: str) -> AttributeError:
    """Return the error for a name that an agent lacks. If it is SB3's, say what to do."""
    message = f"{type(model).__name__!r} object has no attribute {name!r}"
    for remedy, names in _MEMBERS.items():
        if name in names:
            message += f", which belongs to SB3's algorithms. {remedy}"
    return AttributeError(message, name=name, obj=model)


def _check_policy(given: Any) -> None:
    name = given if isinstance(given, str) else getattr(given, "__name__", "")
    if not name.endswith("Policy"):
        raise ValueError(
            f"Expected the name of an SB3 policy, such as 'MlpPolicy', not {given!r:.100}. It "
            "means nothing here. The env comes first, a policy to start from is "
            "base_policy=, and all other arguments are keywords."
        )
