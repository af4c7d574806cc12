"""What the engine calls at the end of each step of a trial."""

import sys
from collections.abc import Sequence

from mcp_evals.core.context import RunContext, TrialContext, add_usage
from mcp_evals.core.outages import waits_for_model
from mcp_evals.core.unseen_calls import unseen_usage
from mcp_evals.core.usage import Ledger
from mcp_evals.metering.remarks import OWN_CACHE, VANISHED
from mcp_evals.store.records import TrialRecord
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


def end_task(trial: TrialContext, *, has_output: bool) -> None:
    """Note that the case ran, and make its cost "at least" if it may have called a model unseen."""
    run = trial.run
    if has_output and trial.model_was_down:
        run.warn("In some trials the model's service failed, and what the task then returned was scored.")
    if run.recorded_cases is not None:
        run.recorded_cases.add(trial.case_id)
    if run.unplaced_call_at > trial.started or (run.calls_under_way and waits_for_model(trial)):
        # The run counts such a call, so only the trial's share is unknown.
        trial.usage = trial.usage or Ledger()
        trial.usage.add(unseen_usage("calls that were made beside the task"))
    if trial.keep_open_spans:
        trial.keep_open_spans()
    if trial.uncounted_spans:
        add_usage(unseen_usage("model calls whose spans report no tokens"))
    if trial.ways_out and not trial.has_reported_calls:
        add_usage(unseen_usage(*sorted(trial.ways_out)))
    elif not run.settings.metering and any(name in sys.modules for name in _HTTP_LIBRARIES):
        _note_unless_it_has_usage(trial, "the application's calls, since metering is off")
    # A trial that the budget dropped may have had its first call refused.
    elif trial.had_unseen_activity and not trial.void:
        _note_unless_it_has_usage(trial, "any calls of the program or service that the task used")


def note_calls_left_behind(run: RunContext) -> None:
    """After the last trial. A provider bills for a call although nobody waits for its reply."""
    if run.calls_under_way:
        run.add_usage(unseen_usage("calls that were still under way when the run ended"))


def note_trials_without_calls(run: RunContext, trials: Sequence[TrialRecord]) -> None:
    """After a case: warn if some of its trials gave the output of another without calling a model."""
    calling = [trial.output for trial in trials if any(entry.role == "task" for entry in trial.usage)]
    if calling and sum(not trial.error and trial.output in calling for trial in trials) > len(calling):
        run.warn(f"{VANISHED} in later trials of a case, so its trials are one sample. {OWN_CACHE}")


def _note_unless_it_has_usage(trial: TrialContext, what: str) -> None:
    if trial.usage is None or not any(entry.role == "task" for entry in trial.usage.entries()):
        add_usage(unseen_usage(what))
