"""Lets a ready task clean up after the scorers have looked at what it left."""

from collections.abc import Callable
from typing import Any

from mcp_evals.core.context import current_trial

# The key in a run's `shared` of the eval's timeout, for a scorer that keeps to it by itself.
TIMEOUT = "timeout"


class EndsWithCleanUp:
    """The engine's trial, as far as `at_trial_end` knows it."""

    def at_end(self, name: str, clean_up: Callable[[], Any]) -> None:
        raise NotImplementedError


def at_trial_end(name: str, clean_up: Callable[[], Any]) -> bool:
    """Have it called after the scorers, also after an error, a timeout or a cancel. False outside a trial.

    `name` says what is cleaned up, as in "The workspace", should that fail.
    """
    trial = current_trial()
    if isinstance(trial, EndsWithCleanUp):
        trial.at_end(name, clean_up)
    return isinstance(trial, EndsWithCleanUp)


def kill_at_trial_end(kill: Callable[[], None]) -> None:
    """The `on_start` of a program that a task or a scorer runs."""
    at_trial_end("The program", kill)
