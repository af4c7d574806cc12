"""Spares our own processes the garbage collector's work on objects that never become garbage."""

import gc

# Python's default is 700, at which a tenth of a large run and of start-up goes on looking for cycles.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


def collect_less_often() -> None:
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
