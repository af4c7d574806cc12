"""Whether a run meets the bar that was set for it."""

from collections.abc import Iterable, Mapping

from mcp_evals.core.option_values import EVERY_SCORER
from mcp_evals.core.text import listing, plural
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.runs import Gate, Run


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
        if least is None or (idle and name not in bars):
            continue
        if stats.mean is None:
            found.append(_gate(run, name, False, f"no case was scored, and it needs {least:g}"))
        else:
            met = stats.mean >= least - 1e-9
            digits = 3 if met or round(stats.mean, 3) < least else 6
            found.append(
                _gate(run, name, met, f"{stats.mean:.{digits}f} {'reaches' if met else 'is under'} {least:g}")
            )
    if EVERY_SCORER in bars and not run.scorers:
        found.append(_gate(run, "fail_under", False, "the eval has no scorer"))
    return found


def regression_gate(run: Run, comparison: Comparison | None, earlier_scorers: Iterable[str]) -> Gate:
    if comparison is None:
        return Gate(name="no regression", outcome="undecided", detail="there is no baseline to compare with")
    changes = comparison.scorers
    if worse := [name for name, change in changes.items() if change.verdict == "regressed"]:
        return _gate(run, "no regression", False, f"{listing(worse)} regressed against {comparison.baseline}")
    if not any(change.n for change in changes.values()):
        return _gate(run, "no regression", False, f"no case could be compared with {comparison.baseline}")
    if gone := [name for name in earlier_scorers if name not in changes]:
        detail = f"{listing(gone, 3)} of {comparison.baseline} is gone, and could not be compared"
        return Gate(name="no regression", outcome="undecided", detail=detail)
    if comparison.only_in_candidate > comparison.paired and not comparison.unpaired:
        detail = f"{comparison.baseline} has only {comparison.paired:,} of these {run.cases.done:,} cases"
        return Gate(name="no regression", outcome="undecided", detail=detail)
    return _gate(run, "no regression", True, f"against {comparison.baseline}")


def _gate(run: Run, name: str, met: bool, detail: str) -> Gate:
    if run.status != "completed":
        return Gate(name=name, outcome="undecided", detail="the run has not completed")
    errors = {scorer: stats.errors for scorer, stats in run.scorers.items() if stats.errors}
    errors |= {"its condition": run.condition_errors} if run.condition_errors else {}
    if met and errors:
        return Gate(
            name=name,
            outcome="missed",
            detail=f"{detail}, but {listing(errors, 3)} had {plural(sum(errors.values()), 'error')}",
        )
    return Gate(name=name, outcome="met" if met else "missed", detail=detail)
