"""What a run has to say about its model calls. The front says it, from the usage of all the workers."""

from collections.abc import Iterator, Sequence

from mcp_evals.core.usage import Usage, format_cost
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural

# The share of calls that must miss the cache before we say how they differed.
_NEARLY_ALL = 0.8
VANISHED = "The task's model calls have vanished"
OWN_CACHE = "If a cache of the application's own answers them, as DSPy's does, turn that off in the eval."
OPENINGS = (
    *("The task made no model call", "The budget could not", "--replay-only could not"),
    *("Paid again for", "Replay missed"),
)


def remarks_on_calls(run: RunRecord, *, caps_a_task: bool, difference: str | None) -> Iterator[str]:
    """`caps_a_task` is whether the run has a budget and has called a task."""
    usage = run.usage
    own = [entry for entry in usage if entry.role == "task"]
    # A call that reported no tokens counts against the budget by an estimate.
    unlimited = [entry for entry in usage if entry.unpriced_calls and not entry.estimated_usd]
    unknown = listing([part for entry in unlimited for part in entry.unknown], 2)
    if caps_a_task and not _task_calls(usage):
        yield (
            "The task made no model call that could be seen, so the budget did not limit it. If it calls a "
            "model in another process or by another protocol, report that with record_usage()."
        )
    elif caps_a_task and unlimited:
        yield f"The budget could not count {unknown}. Report their cost with record_usage()."
    if run.options.replay_only and (unseen := [entry for entry in usage if entry.unseen]):
        yield f"--replay-only could not hold back {listing(unseen[0].unknown, 2)}."
    if repeated := sum(entry.repeated_calls for entry in usage):
        cost = sum(entry.repeated_usd for entry in usage)
        paid = f" ({format_cost(cost)})" if cost else ""
        yield (
            f"Paid again for {plural(repeated, 'call')}{paid} that an earlier run had made. "
            "With replay=True in the Eval, or --replay, repeated calls are answered from the cache."
        )
    missed, cached = sum(entry.missed_calls for entry in own), sum(entry.cached_calls for entry in own)
    if difference and missed and missed >= _NEARLY_ALL * (missed + cached):
        yield f"Replay missed {missed:,} of {plural(missed + cached, 'call')}: {difference}."


def vanished_calls(run: RunRecord, previous: RunRecord) -> str | None:
    """A warning if the calls of the run before have gone, or had gone in that run and are not back."""
    now, before = _task_calls(run.usage), _task_calls(previous.usage)
    if run.flags != previous.flags or any(entry.unseen for entry in run.usage):
        return None
    is_same_code = run.code == previous.code and run.prompts == previous.prompts
    is_repeat = is_same_code and (run.data_hash, run.total) == (previous.data_hash, previous.total)
    if before and (not now or (is_repeat and 2 * now * previous.trials < before * run.trials)):
        return f"{VANISHED}: {now or 'none'} now, and {before:,} in run {previous.id}. {OWN_CACHE}"
    if is_same_code and now <= before:
        return next((said for said in previous.warnings if said.startswith(f"{VANISHED}:")), None)
    return None


def _task_calls(usage: Sequence[Usage]) -> int:
    return sum(entry.calls + entry.cached_calls for entry in usage if entry.role == "task")
