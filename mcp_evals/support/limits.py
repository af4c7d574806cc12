"""Limits, set well above real use. docs/settings.md states them."""

from mcp_evals.support.errors import UsageError

RECORD_BYTES = 64 * 1024 * 1024
NESTING_DEPTH = 100
STORED_CHARACTERS = 2_000_000
CAPTURED_CHARACTERS = 20_000
SPAN_CHARACTERS = 100_000
REASON_CHARACTERS = 4_000
CASES = 20_000_000
TRIALS = 1_000
CONCURRENCY = 1_000
WORKERS = 256
SWEEP_RUNS = 256
# How long a process that is kept for the next run may go unused.
IDLE_S = 900


def check_count(name: str, value: object, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not 1 <= value <= most:
        raise UsageError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}.")


def check_fraction(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise UsageError(f"{name} must be a number from 0 to 1 (0.8 for 80%), not {value!r}.")


def check_seconds(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < float("inf"):
        raise UsageError(f"{name} must be a number of seconds above 0, not {value!r}.")
