"""Keeping the pauses of Python's garbage collector short, for an agent with a time budget."""

import gc
import weakref

_owners: weakref.WeakSet[object] = weakref.WeakSet()


def shorten_collections(owner: object) -> None:
    """Leave all that exists at the first call out of collections, for as long as `owner` lives.

    Snapshots of an env set off a full collection every few seconds. That walks every imported
    library, which takes 80 ms or more.
    """
    if owner not in _owners:
        _owners.add(owner)
        weakref.finalize(owner, _thaw_if_last)
        gc.freeze()


def _thaw_if_last() -> None:
    if not list(_owners):
        gc.unfreeze()
