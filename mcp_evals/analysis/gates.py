"""Whether a run meets the bar that was set for it. No gate is met on evidence that is missing."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mcp_evals.analysis.significance import ALPHA
from mcp_evals.analysis.verdicts import Findings, Verdicts
from mcp_evals.core.option_values import EVERY_SCORER
from mcp_evals.json_models.advice import Advice, Settled
from mcp_evals.json_models.comparison import Comparison, Margin, ScorerChange
from mcp_evals.json_models.runs import Gate, Run, ScorerStats
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural

NO_REGRESSION, NONE_BROKEN, WITHIN_MARGIN = "no regression", "none broken", "within the margin"
ON_CHANGE = (NO_REGRESSION, NONE_BROKEN, WITHIN_MARGIN)
# A loss that missed the gate once is excused when all runs of that version bring it within a standard error.
_P_TO_EXCUSE = 0.32
# With fewer cases than this, no pass/fail score can be shown to have regressed.
_FEWEST_TO_TELL = 6


class AllCases(NamedTuple):
    """A run with its held-out cases: each mean, and how many of those cases did not pass."""

    means: Mapping[str, float | None]
    held_out_failures: int


def score_gates(
    run: Run,
    given: Mapping[str, float],
    of_eval: float | Mapping[str, float] | None,
    every: AllCases | None = None,
) -> list[Gate]:
    """`given` are the bars that the user passed, and `of_eval` those of `Eval(fail_under=)`."""
    own = {EVERY_SCORER: of_eval} if isinstance(of_eval, int | float) else of_eval or {}
    # A bar for every scorer from the command line replaces the eval's own.
    bars = given if EVERY_SCORER in given else {**own, **given}
    found = []
    for name, stats in run.scorers.items():
        least = bars.get(name, bars.get(EVERY_SCORER))
        if least is not None and name not in run.diagnostics:
            found.append(_score_gate(run, name, stats, least, every))
    for name, metric in run.metrics.items():
        # A bar for all is for the scorers, unless there are none.
        least = bars.get(name, None if run.scorers.keys() - set(run.diagnostics) else bars.get(EVERY_SCORER))
        if least is not None and metric.lower_is_better:
            found.append(_gate(run, name, False, "lower is better for it, so it has no least value"))
        elif least is not None:
            found.append(_score_gate(run, name, run.figures[name], least, every))
    if EVERY_SCORER in bars and not run.figures.keys() - set(run.diagnostics):
        found.append(_gate(run, "fail_under", False, "the eval has no scorer"))
    return found


def _score_gate(run: Run, name: str, stats: ScorerStats, least: float, every: AllCases | None) -> Gate:
    if stats.mean is None:
        return _gate(run, name, False, f"no case was scored, and it needs {least:g}")
    if stats.mean < least - 1e-9:
        digits = 3 if round(stats.mean, 3) < least else 6
        return _gate(run, name, False, f"{stats.mean:.{digits}f} is under {least:g}")
    if every and run.holdout and (every.means.get(name) or 0) < least - 1e-9:
        failures = f"{every.held_out_failures:,} of {run.holdout.cases:,} did not pass"
        return _gate(run, name, False, f"the held-out cases bring it under {least:g}: {failures}")
    if run.stopped_early and stats.ci and stats.ci[0] < least:
        return _gate(run, name, False, f"it stopped early, with too few cases to show {least:g}. Resume it")
    return _gate(run, name, True, f"{stats.mean:.3f} reaches {least:g}")


def regression_gate(
    run: Run, comparison: Comparison | None, earlier_scorers: Iterable[str], losses: Iterable[str] = ()
) -> Gate:
    """`losses` are those that were found against other runs than the baseline."""
    if comparison and comparison.held_out_loss:
        return _gate(run, NO_REGRESSION, False, comparison.held_out_loss)
    if comparison and (worse := _regressed(comparison.deciding)):
        return _gate(run, NO_REGRESSION, False, f"{listing(worse)} regressed against {comparison.baseline}")
    for loss in losses:
        return _gate(run, NO_REGRESSION, False, loss)
    if comparison is None:
        return Gate(name=NO_REGRESSION, outcome="undecided", detail="there is no baseline to compare with")
    if missing := missing_evidence(comparison, whole=run.scope == "all"):
        return _gate(run, NO_REGRESSION, False, missing)
    if broken := [name for name, metric in run.metrics.items() if metric.error]:
        return _gate(run, NO_REGRESSION, False, f"the metric {listing(broken, 3)} has no value")
    if doubt := _why_undecided(run, comparison, earlier_scorers):
        return Gate(name=NO_REGRESSION, outcome="undecided", detail=doubt)
    lowest = min(
        (
            change.ci[0]
            for name, change in comparison.deciding.items()
            if change.ci and name in comparison.scorers
        ),
        default=0,
    )
    unproven = f", though a loss of up to {-lowest:.3f} is not ruled out" if lowest <= -0.0005 else ""
    return _gate(run, NO_REGRESSION, True, f"against {comparison.baseline}{unproven}")


def loss_against(judged: Verdicts, found: Findings, whom: str, tries: int = 1) -> str | None:
    """`tries` allows for a bar that was picked as the best of so many, and so was partly lucky."""
    if judged.held_out_loss and tries == 1:
        return judged.held_out_loss
    changes = {name: judged.changes[name] for name in found.deciding}
    worse = [
        name
        for name, change in changes.items()
        if change.verdict == "regressed" and change.p_adjusted * tries < ALPHA
    ]
    return (
        f"{listing(worse)} regressed against {whom} {found.old.id}. Mend it, or accept it" if worse else None
    )


def loss_that_stands(found: Findings, missed_by: str) -> str | None:
    """For a version that missed the gate before. `found` has all of its runs, so a retry buys nothing."""
    changes = found.changes
    worse = [
        name for name in found.deciding if changes[name].gain < 0 and changes[name].p_value < _P_TO_EXCUSE
    ]
    return (
        f"this version missed it in {missed_by}, and over {plural(found.runs[1], 'run')} {listing(worse)} is "
        f"still behind {found.old.id}"
        if worse
        else None
    )


def margin_gate(run: Run, comparison: Comparison | None) -> Gate:
    if comparison is None or comparison.margin is None:
        return Gate(name=WITHIN_MARGIN, outcome="undecided", detail="there is no baseline to compare with")
    if doubt := comparison.held_out_loss or missing_evidence(comparison, whole=run.scope == "all"):
        return _gate(run, WITHIN_MARGIN, False, doubt)
    return _gate(
        run,
        WITHIN_MARGIN,
        comparison.margin.verdict == "no_worse",
        margin_words(comparison.margin, comparison.baseline),
    )


def margin_words(margin: Margin, baseline: str) -> str:
    if margin.verdict != "not_shown":
        return (
            f"it is shown to be {'no ' * (margin.verdict == 'no_worse')}more than {margin.margin:g} worse "
            f"than {baseline}"
        )
    doubt = (
        f"a loss of up to {-margin.lowest:.3f} against {baseline} is not ruled out"
        if (margin.lowest or 0) <= -margin.margin and margin.lowest
        else f"it cannot be tested against {baseline}"
    )
    return doubt + (
        f". About {margin.cases_needed:,} cases would show it within {margin.margin:g}"
        if margin.cases_needed
        else ""
    )


def broken_gate(run: Run, comparison: Comparison | None, settled: Settled | None) -> Gate:
    """`settled` is of the cases that newly fail."""
    if comparison is None or settled is None:
        return Gate(name=NONE_BROKEN, outcome="undecided", detail="there is no baseline to compare with")
    if settled.broken:
        named = settled.cases.get("broken", [])
        ids = f": {listing(named, 5)}" if named else ", held out"
        return _gate(
            run,
            NONE_BROKEN,
            False,
            f"{plural(settled.broken, 'case')} surely broke since {settled.against}{ids}",
        )
    if settled.flaky and not settled.old_passes and _regressed(comparison.deciding):
        return _gate(
            run,
            NONE_BROKEN,
            False,
            f"it regressed, and {settled.against} no longer passes those cases either, so something that no "
            "version holds has changed",
        )
    if doubt := settled.problem or missing_evidence(comparison, whole=run.scope == "all"):
        return _gate(run, NONE_BROKEN, False, doubt)
    if comparison.altered:
        return Gate(name=NONE_BROKEN, outcome="undecided", detail=_other_measure(comparison))
    flaky = (
        f", and the {plural(settled.flaky, 'case')} that newly failed may be flaky" if settled.flaky else ""
    )
    return _gate(run, NONE_BROKEN, True, f"against {settled.against}{flaky}")


def doubting(gate: Gate, baseline: RunRecord, *, is_mostly_errors: bool, hides_edit: bool = False) -> Gate:
    """A gate is not met against a baseline that is not what its name says, or that measured nothing.

    `hides_edit` says that other code got the very same scores.
    """
    doubt = next(iter(baseline.state.caveats), None)
    if hides_edit and baseline.state.borrowed:
        doubt = (
            f"no score differs, but both ran on today's {listing(baseline.state.borrowed, 3)}, which git "
            "ignores"
        )
    if is_mostly_errors or baseline.state.mixed:
        doubt = (
            f"the baseline {baseline.id} "
            f"{'mostly errored' if is_mostly_errors else 'ran on several versions of the code'}"
        )
    return (
        Gate(name=gate.name, outcome="undecided", detail=doubt) if doubt and gate.outcome == "met" else gate
    )


def against_itself(gate: Gate, advice: Advice) -> Gate:
    """A baseline of the run's own version shows nothing, where the best could not be compared either."""
    if gate.outcome != "met" or advice.needs is None:
        return gate
    return Gate(
        name=gate.name,
        outcome="undecided",
        detail=f"its baseline is the same version, and against {advice.against} {advice.why}",
    )


def counts_as_missed(gate: Gate, run: Run, *, has_baseline: bool) -> bool:
    """A run that was cut short has not passed either, however it is finished later."""
    return gate.outcome == "missed" or (run.status != "completed" and has_baseline)


def _regressed(changes: Mapping[str, ScorerChange]) -> list[str]:
    return [name for name, change in changes.items() if change.verdict == "regressed"]


def missing_evidence(comparison: Comparison, *, whole: bool) -> str | None:
    """Why most of what the baseline measured could not be compared. `whole` is a run of all cases."""
    baseline, paired = comparison.baseline, comparison.paired
    if fallen := [name for name in comparison.untested if (comparison.changes[name].delta or 0) < 0]:
        return (
            f"{listing(fallen, 3)} fell, and cannot be tested, since {baseline} has another number of trials"
        )
    if not comparison.unpaired:
        if comparison.changed_expectations > paired:
            total = comparison.changed_expectations + paired
            return f"the expected value of {total - paired:,} of {total:,} cases differs from {baseline}"
        if whole and paired and comparison.only_in_baseline > paired:
            return (
                f"{plural(comparison.only_in_baseline, 'case')} of {baseline} are gone, and {paired:,} remain"
            )
    for name, change in comparison.deciding.items():
        if change.no_longer_scored > change.n and not comparison.unpaired:
            return f"{name} no longer scores most of the cases that it scored in {baseline}"
    if not any(change.n for change in comparison.deciding.values()):
        return f"no case could be compared with {baseline}"
    return None


def _other_measure(comparison: Comparison) -> str:
    return (
        f"{listing(comparison.altered, 3)} no longer scores as it did in {comparison.baseline}. "
        "Name a commit as the baseline, to have it scored in today's way"
    )


def _why_undecided(run: Run, comparison: Comparison, earlier_scorers: Iterable[str]) -> str | None:
    baseline = comparison.baseline
    if gone := [name for name in earlier_scorers if name not in comparison.changes]:
        return f"{listing(gone, 3)} of {baseline} is gone, and could not be compared"
    if comparison.altered:
        return _other_measure(comparison)
    if comparison.untested:
        return f"{listing(comparison.untested, 3)} counted another number of trials in {baseline}"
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
    if comparison.stale > comparison.paired:
        return f"{plural(comparison.stale, 'case')} are stale, and {comparison.paired:,} remain. Mend them"
    if comparison.only_in_candidate > comparison.paired:
        return f"{baseline} has only {comparison.paired:,} of these {run.cases.done:,} cases"
    if run.scope != "all" and comparison.paired < _FEWEST_TO_TELL:
        return f"a run of only {plural(comparison.paired, 'case')} cannot show a regression"
    return None


def misses_gate(comparison: Comparison) -> bool:
    """The regression gate for two runs that are compared afterwards."""
    has_errors = comparison.held_out_errors or any(
        change.candidate_errors for change in comparison.deciding.values()
    )
    is_worse_on_fresh = comparison.fresh and comparison.fresh.verdict in ("regressed", "mixed")
    is_worse = comparison.held_out_loss or is_worse_on_fresh or _regressed(comparison.deciding)
    return bool(has_errors or is_worse or missing_evidence(comparison, whole=False))


def _gate(run: Run, name: str, met: bool, detail: str) -> Gate:
    if run.status != "completed":
        return Gate(name=name, outcome="undecided", detail="the run has not completed")
    errors = {
        scorer: stats.errors
        for scorer, stats in run.scorers.items()
        if stats.errors and scorer not in run.diagnostics
    }
    if run.condition_errors:
        errors["its condition"] = run.condition_errors
    if met and errors:
        detail = f"{detail}, but {listing(errors, 3)} had {plural(sum(errors.values()), 'error')}"
        return Gate(name=name, outcome="missed", detail=detail)
    if met and run.holdout and run.holdout.scoring_errors:
        detail = f"{detail}, but an error left {plural(run.holdout.scoring_errors, 'held-out case')} unscored"
        return Gate(name=name, outcome="missed", detail=detail)
    return Gate(name=name, outcome="met" if met else "missed", detail=detail)
