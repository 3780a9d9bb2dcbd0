"""Keeping the pauses of Python's garbage collector short, for an agent with a time budget."""

import gc
from functools import cache


@cache
def shorten_collections() -> None:
    """Leave all that exists now out of later collections. Call this before the agent is built.

    Snapshots of an env set off a full collection every few seconds. That walks every imported
    library, which takes 80 ms or more. Frozen cycles are never freed, so this is done only once.
    """
    gc.collect()
    gc.freeze()
