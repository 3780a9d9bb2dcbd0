"""Size limits, so that an oversized input raises an error before it uses up the memory."""

from dataclasses import dataclass


@dataclass(slots=True)
class Limits:
    """The adjustable limits. Assign to a field of ``onlinepi_gym.limits`` to change one.

    Attributes
    ----------
    file_bytes
        Size of a model or agent file.
    unpacked_bytes
        Size of a file's contents in memory, and of any array whose size an input dictates.
    enumerated_states
        States that are listed one by one: by `FiniteMDP.from_function`, in a CSV file, or in
        `OnlinePIAgent.policy`.
    remembered_states
        States that an agent discovers without a table.
    """

    file_bytes: int = 2 * 2**30
    unpacked_bytes: int = 4 * 2**30
    enumerated_states: int = 2_000_000
    remembered_states: int = 2_000_000


limits = Limits()
"""The adjustable limits: `file_bytes`, `unpacked_bytes`, `enumerated_states` and
`remembered_states`. Assign to one to change it."""


def enforce(name: str, amount: int, subject: str) -> None:
    """Refuse an `amount` that is past the limit called `name`."""
    limit = getattr(limits, name)
    if amount > limit:
        raise ValueError(
            f"{subject}: {amount:,} is past the limit {name} = {limit:,}. If that is intended, "
            f"raise onlinepi_gym.limits.{name}, or pass --limit {name}=N on the command line."
        )
