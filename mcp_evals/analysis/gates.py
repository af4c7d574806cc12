"""Whether a run meets the bar that was set for it. No gate is met on evidence that is missing."""

from collections.abc import Iterable, Mapping

from mcp_evals.core.option_values import EVERY_SCORER
from mcp_evals.json_models.comparison import Comparison, ScorerChange
from mcp_evals.json_models.runs import Gate, Run, ScorerStats
from mcp_evals.support.text import listing, plural

NO_REGRESSION = "no regression"
# With fewer cases than this, no pass/fail score can be shown to have regressed.
_FEWEST_TO_TELL = 6


def score_gates(
    run: Run, given: Mapping[str, float], of_eval: float | Mapping[str, float] | None
) -> list[Gate]:
    """`given` are the bars that the user passed, and `of_eval` those of `Eval(fail_under=)`."""
    own = {EVERY_SCORER: of_eval} if isinstance(of_eval, int | float) else of_eval or {}
    # A bar for every scorer from the command line replaces the eval's own.
    bars = given if EVERY_SCORER in given else {**own, **given}
    found = []
    for name, stats in run.scorers.items():
        least = bars.get(name, bars.get(EVERY_SCORER))
        # Under a bar for all, a scorer that applied to no case is left out, unless none applied.
        idle = not stats.scored and not stats.errors and any(other.scored for other in run.scorers.values())
        if least is not None and (name in bars or not idle):
            found.append(_score_gate(run, name, stats, least))
    for name, metric in run.metrics.items():
        # A bar for all is for the scorers, unless there are none.
        least = bars.get(name, None if run.scorers else bars.get(EVERY_SCORER))
        if least is not None and metric.lower_is_better:
            found.append(_gate(run, name, False, "lower is better for it, so it has no least value"))
        elif least is not None:
            found.append(_score_gate(run, name, run.figures[name], least))
    if EVERY_SCORER in bars and not run.figures:
        found.append(_gate(run, "fail_under", False, "the eval has no scorer"))
    return found


def _score_gate(run: Run, name: str, stats: ScorerStats, least: float) -> Gate:
    if stats.mean is None:
        return _gate(run, name, False, f"no case was scored, and it needs {least:g}")
    if stats.mean < least - 1e-9:
        digits = 3 if round(stats.mean, 3) < least else 6
        return _gate(run, name, False, f"{stats.mean:.{digits}f} is under {least:g}")
    if run.stopped_early and stats.ci and stats.ci[0] < least:
        return _gate(run, name, False, f"it stopped early, with too few cases to show {least:g}. Resume it")
    return _gate(run, name, True, f"{stats.mean:.3f} reaches {least:g}")


def regression_gate(
    run: Run, comparison: Comparison | None, earlier_scorers: Iterable[str], *, with_reference: bool = False
) -> Gate:
    """`with_reference`, a loss against the run's reference misses it too."""
    if comparison and (worse := _regressed(comparison.changes)):
        return _gate(run, NO_REGRESSION, False, f"{listing(worse)} regressed against {comparison.baseline}")
    if with_reference and run.reference and (worse := _regressed(run.reference.changes)):
        detail = (
            f"{listing(worse)} regressed against the reference {run.reference.run}. Mend it, or accept it"
        )
        return _gate(run, NO_REGRESSION, False, detail)
    if comparison is None:
        return Gate(name=NO_REGRESSION, outcome="undecided", detail="there is no baseline to compare with")
    if missing := missing_evidence(comparison, whole=run.scope == "all"):
        return _gate(run, NO_REGRESSION, False, missing)
    if broken := [name for name, metric in run.metrics.items() if metric.error]:
        return _gate(run, NO_REGRESSION, False, f"the metric {listing(broken, 3)} has no value")
    if doubt := _why_undecided(run, comparison, earlier_scorers):
        return Gate(name=NO_REGRESSION, outcome="undecided", detail=doubt)
    return _gate(run, NO_REGRESSION, True, f"against {comparison.baseline}")


def counts_as_missed(gate: Gate, run: Run, *, has_baseline: bool) -> bool:
    """A run that was cut short has not passed either, however it is finished later."""
    return gate.outcome == "missed" or (run.status != "completed" and has_baseline)


def _regressed(changes: Mapping[str, ScorerChange]) -> list[str]:
    return [name for name, change in changes.items() if change.verdict == "regressed"]


def missing_evidence(comparison: Comparison, *, whole: bool) -> str | None:
    """Why most of what the baseline measured could not be compared. `whole` is a run of all cases."""
    baseline, paired = comparison.baseline, comparison.paired
    if not comparison.unpaired:
        if comparison.changed_expectations > paired:
            total = comparison.changed_expectations + paired
            return f"the expected value of {total - paired:,} of {total:,} cases differs from {baseline}"
        if whole and paired and comparison.only_in_baseline > paired:
            return (
                f"{plural(comparison.only_in_baseline, 'case')} of {baseline} are gone, and {paired:,} remain"
            )
    for name, change in comparison.scorers.items():
        if change.no_longer_scored > change.n and not comparison.unpaired:
            return f"{name} no longer scores most of the cases that it scored in {baseline}"
    if not any(change.n for change in comparison.changes.values()):
        return f"no case could be compared with {baseline}"
    return None


def _why_undecided(run: Run, comparison: Comparison, earlier_scorers: Iterable[str]) -> str | None:
    baseline = comparison.baseline
    if gone := [name for name in earlier_scorers if name not in comparison.changes]:
        return f"{listing(gone, 3)} of {baseline} is gone, and could not be compared"
    if unpaired := [name for name, change in comparison.metrics.items() if not change.n]:
        return f"the metric {listing(unpaired, 3)} could not be compared with {baseline}"
    if run.stopped_early and comparison.metrics:
        return "a metric gets no verdict from a run that stopped early"
    if run.scope == "failed":
        return "these cases were picked for failing, so they cannot show a regression"
    if comparison.unpaired:
        # These are other cases, to which a scorer may rightly not apply.
        idle = [name for name, change in comparison.scorers.items() if change.no_longer_scored > change.n]
        return f"{listing(idle, 3)} scored no case, and could not be compared" if idle else None
    if comparison.only_in_candidate > comparison.paired:
        return f"{baseline} has only {comparison.paired:,} of these {run.cases.done:,} cases"
    if run.scope != "all" and comparison.paired < _FEWEST_TO_TELL:
        return f"a run of only {plural(comparison.paired, 'case')} cannot show a regression"
    return None


def misses_gate(comparison: Comparison) -> bool:
    """The regression gate for two runs that are compared afterwards."""
    has_errors = any(change.candidate_errors for change in comparison.scorers.values())
    return bool(has_errors or _regressed(comparison.changes) or missing_evidence(comparison, whole=False))


def _gate(run: Run, name: str, met: bool, detail: str) -> Gate:
    if run.status != "completed":
        return Gate(name=name, outcome="undecided", detail="the run has not completed")
    errors = {scorer: stats.errors for scorer, stats in run.scorers.items() if stats.errors}
    if run.condition_errors:
        errors["its condition"] = run.condition_errors
    if met and errors:
        detail = f"{detail}, but {listing(errors, 3)} had {plural(sum(errors.values()), 'error')}"
        return Gate(name=name, outcome="missed", detail=detail)
    if met and run.holdout and run.holdout.scoring_errors:
        detail = f"{detail}, but an error left {plural(run.holdout.scoring_errors, 'held-out case')} unscored"
        return Gate(name=name, outcome="missed", detail=detail)
    return Gate(name=name, outcome="met" if met else "missed", detail=detail)
