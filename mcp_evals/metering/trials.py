"""What the engine calls at the end of each step of a trial."""

import sys

from mcp_evals.core.context import TrialContext, add_usage
from mcp_evals.core.usage import UNSEEN_MODEL, Usage
from mcp_evals.support.errors import HarnessError

_HTTP_LIBRARIES = ("httpx", "httpx2", "aiohttp", "urllib3", "urllib.request")


async def read_open_streams(trial: TrialContext) -> None:
    """Give the async streams that a step has left open a moment to report their tokens."""
    for call in trial.open_calls:
        if call.read_on_async:
            await call.read_on_async()


def end_step(trial: TrialContext) -> HarnessError | None:
    """Count the streams that the task or a scorer has left open.

    Returns the error of a call that could not be replayed. It is the step's, even if user code caught it.
    """
    for call in trial.open_calls:
        if call.read_on and call.read_on():
            call.finish()
    trial.forget_waits()
    if trial.replay_miss is None:
        return None
    miss, trial.replay_miss = trial.replay_miss, None
    return HarnessError(miss)


def note_unseen_calls(trial: TrialContext) -> None:
    """After the task: make its cost unknown if it may have called a model out of our sight."""
    may_have_called = trial.had_unseen_activity or (
        not trial.run.settings.metering and any(name in sys.modules for name in _HTTP_LIBRARIES)
    )
    if trial.made_unread_call or (may_have_called and not _has_task_usage(trial)):
        add_usage(Usage(UNSEEN_MODEL, unpriced_calls=1, unseen=1))


def _has_task_usage(trial: TrialContext) -> bool:
    return trial.usage is not None and any(entry.role == "task" for entry in trial.usage.entries())
