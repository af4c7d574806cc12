"""Which runs are fit to be compared with, and which of them is meant when the user names none."""

from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import product

from mcp_evals.store.records import RunRecord


def baseline_of(
    source: RunRecord | None, last_comparable: Callable[[], RunRecord | None], *, for_gate: bool
) -> RunRecord | None:
    """A rerun or rescore is compared with its source, unless that would excuse a missed gate."""
    return source if source and not (for_gate and missed_gate(source)) else last_comparable()


def choose_baseline(
    run: RunRecord,
    earlier: Callable[[bool], Iterable[RunRecord]],
    nearest: Callable[[Iterable[RunRecord]], RunRecord | None],
    errored: Callable[[RunRecord], bool],
    *,
    for_gate: bool = False,
) -> RunRecord | None:
    """The first earlier run that may be a baseline, preferring one that has all of this run's cases.

    `earlier` gives the runs newest first. With True it may leave out those that lack some of the cases.
    `nearest` picks the one that led up to this run's checkout. An experiment is taken only where
    there is nothing else, and never for a gate.
    """
    for only_bars, covering in product((True,) if for_gate else (True, False), (True, False)):
        allowed = (
            other
            for other in earlier(covering)
            if (not covering or other.scope == "all" or other.data_hash == run.data_hash)
            and may_be_baseline(other, run, for_gate=for_gate)
            and (not only_bars or is_bar_for(other, run))
            and not errored(other)
        )
        if found := nearest(allowed):
            return found
    return None


def may_be_baseline(other: RunRecord, run: RunRecord, *, for_gate: bool = False) -> bool:
    """`for_gate` passes over runs that missed the regression gate, or a mere retry would meet it."""
    if other.file != run.file or other.status != "completed" or other.scope == "failed":
        return False
    if other.state.tentative or other.state.mixed or other.state.at or other.state.stopped_early:
        return False
    if for_gate and missed_gate(other):
        return False
    # An arbitrary corner of a sweep is no baseline, unless this run has its very settings.
    return other.sweep is None or (other.flags == run.flags and other.prompts == run.prompts)


def missed_gate(run: RunRecord) -> bool:
    """Whether the run failed the regression gate, and has neither met it nor been accepted since."""
    if run.state.missed_gate is not None:
        return run.state.missed_gate
    return (run.state.regression_gate or {}).get("outcome") == "missed"


def is_mostly_errors(run: RunRecord, counts: Mapping[str, int]) -> bool:
    """Such a run measured an outage, and anything would read as a gain against it."""
    # An eval with no scorers skips every case that it gets an output for.
    sound = counts["passed"] + counts["failed"] if run.deciding else counts["skipped"]
    return bool(counts["errored"] > sound)


def unsoundness(run: RunRecord, counts: Mapping[str, int]) -> str | None:
    """Why a run does not measure one version of the code on all of its cases. None if it does."""
    if run.status != "completed":
        return f"is {run.status}"
    if run.scope != "all":
        return "has only some of the cases"
    if run.state.mixed:
        return "ran on several versions of the code"
    if is_mostly_errors(run, counts):
        return "mostly errored"
    return None


def may_be_reference(run: RunRecord, counts: Mapping[str, int]) -> bool:
    """Whether a run can become the reference without being accepted."""
    return bool(run.deciding or run.state.metrics) and not run.state.at and speaks_for_its_code(run, counts)


def speaks_for_its_code(run: RunRecord, counts: Mapping[str, int]) -> bool:
    """Whether it is sound, and no experiment, so that a branch or commit may stand for it."""
    return not (run.sweep or run.state.tentative or unsoundness(run, counts))


def _overridden(run: RunRecord) -> Collection[str]:
    return run.options.flags if run.state.overridden is None else run.state.overridden


def is_experiment(run: RunRecord) -> bool:
    """Whether it was given flags or prompt versions that the code does not have as it ships."""
    return bool(_overridden(run) or run.options.prompts)


def is_bar_for(other: RunRecord, run: RunRecord) -> bool:
    """An experiment is no bar for a run with the default flags and prompts, unless the two agree."""
    only_there = [name for name in _overridden(other) if name not in _overridden(run)]
    if any(other.flags.get(name) != run.flags.get(name) for name in only_there):
        return False
    return not other.options.prompts or bool(run.options.prompts) or other.prompts == run.prompts


def is_measured_alike(run: RunRecord, other: RunRecord) -> bool:
    """Whether two runs have the same cases and the same scorers."""
    counts_alike = run.trials == other.trials or not (run.state.by_trials or other.state.by_trials)
    scores_alike = run.scorers == other.scorers and not edited_helpers(run, other)
    roles_alike = set(run.state.diagnostics) == set(other.state.diagnostics)
    return run.data_hash == other.data_hash and scores_alike and roles_alike and counts_alike


def edited_helpers(old: RunRecord, new: RunRecord) -> list[str]:
    """The modules and data files that serve the eval alone, and differ. Its own scorers may use them."""
    return [
        name for name, digest in new.state.helpers.items() if old.state.helpers.get(name, digest) != digest
    ]
