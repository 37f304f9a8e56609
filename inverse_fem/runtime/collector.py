"""Keeps Python's collector of cyclic garbage from running where it would find little."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector during work that makes many objects and keeps them all until it ends."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Pause the collector during imports, and then count all objects as old, so that it seldom looks at them."""
    with collector_paused():
        yield
        gc.freeze()
        gc.unfreeze()  # this puts them in the oldest generation
