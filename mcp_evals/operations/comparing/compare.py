"""Whether a change helped: a paired test for each scorer, with all that could mislead called out."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice, zip_longest
from typing import Any

from mcp_evals.analysis import difference
from mcp_evals.analysis.difference import Difference
from mcp_evals.core.settings import Settings
from mcp_evals.core.text import as_text, listing, plural, shorten
from mcp_evals.json_models.comparison import CaseChange, Comparison
from mcp_evals.operations.comparing.baselines import find_baseline
from mcp_evals.operations.comparing.choosing import last_comparable
from mcp_evals.operations.comparing.pairing import Pairing, Side, all_scores, pair
from mcp_evals.operations.comparing.what_differed import changed_scorers, what_differed
from mcp_evals.operations.history.summaries import Summary, summary_of, uncached_cost
from mcp_evals.operations.workspace import check_page, open_history
from mcp_evals.store import cases, runs

_SHOWN_CHARACTERS = 2000


def compare(
    settings: Settings,
    baseline: str = "",
    candidate: str = "",
    *,
    cluster_by: str | None = None,
    unpaired: bool = False,
    limit: int = 10,
    offset: int = 0,
    confined: bool = False,
) -> Comparison:
    """By default the latest run, of the baseline's eval if that has run since, against the one before it.

    Either run may be an exported file. With `confined`, such a file must be inside the project.
    """
    check_page(limit, offset)
    with open_history(settings) as history, ExitStack() as opened:
        new = find_baseline(settings, history, candidate or "latest", "", opened, confined)
        in_history = candidate not in ("", "latest") and new.history is history
        earlier = last_comparable(history, new.record) if in_history and not baseline else None
        name = earlier.id if earlier else baseline or "previous"
        old = find_baseline(settings, history, name, new.record.eval, opened, confined)
        if baseline and not candidate and old.record.eval != new.record.eval:
            own = runs.resolve(history, "latest", of_eval=old.record.eval)
            new = new if own.id == old.record.id else Side(history, own)
        found = compare_sides(old, new, cluster_by=cluster_by, unpaired=unpaired, limit=limit, offset=offset)
        others = [name for name in runs.eval_names(history) if name not in (found.eval, old.record.eval)]
        if others and not (baseline or candidate):
            found.notes.append(f"For another eval, give its name as the candidate: {listing(others, 6)}.")
        return found


def compare_sides(
    old: Side,
    new: Side,
    *,
    cluster_by: str | None = None,
    unpaired: bool = False,
    limit: int = 10,
    offset: int = 0,
) -> Comparison:
    cluster_by = cluster_by or new.record.options.cluster_by
    pairing = pair(old, new, cluster_by)
    counts = pairing.counts
    both_transcripts = all(side.record.state.transcripts for side in (old, new))
    unpaired = unpaired or (both_transcripts and not counts["paired"])
    shared = [name for name in new.record.scorers if name in old.record.scorers]
    if unpaired:
        before, after = all_scores(old), all_scores(new)
        changes = {name: difference.unpaired(before[name], after[name]) for name in shared}
    else:
        changes = {name: pairing.series[name].difference() for name in shared}
    difference.give_verdicts(changes)
    picked = _picked_for_failing(old, new)
    for change in changes.values():
        if picked and change.verdict != "identical":
            change.verdict, change.cases_needed = "inconclusive", None
    summaries = [summary_of(*side) for side in (old, new)]
    errors = [{name: stats.errors for name, stats in summary.scorers.items()} for summary in summaries]
    for name, change in changes.items():
        if change.verdict == "identical" and errors[0][name] != errors[1][name]:
            change.verdict = "inconclusive"
    return Comparison.model_validate(
        {
            "baseline": old.record.id,
            "candidate": new.record.id,
            "eval": new.record.eval,
            "verdict": _overall(changes),
            "unpaired": unpaired,
            **{
                name: counts[name]
                for name in ("paired", "only_in_baseline", "only_in_candidate", "changed_expectations")
            },
            "scorers": {
                name: vars(change) | {"baseline_errors": errors[0][name], "candidate_errors": errors[1][name]}
                for name, change in changes.items()
            },
            **{kind: len(pairing.changes[kind]) // 2 for kind in ("fixed", "broken")},
            "cost_per_case_usd": _both(
                _cost_per_case(side, summary) for side, summary in zip((old, new), summaries, strict=True)
            ),
            "latency_s": _both(summary.median_latency_s for summary in summaries),
            "differences": list(what_differed(old.record, new.record)),
            "notes": list(_notes(old, new, pairing, unpaired, picked, cluster_by)),
            "changed_cases": sum(map(len, pairing.changes.values())) // 2,
            "cases": [
                _case_change(old, new, *change)
                for change in islice(_in_turn(pairing), offset, offset + limit)
            ],
        }
    )


def _picked_for_failing(old: Side, new: Side) -> bool:
    """Cases chosen because they failed can only improve, so no test on them means anything."""
    scopes = [side.record.scope == "failed" for side in (old, new)]
    return any(scopes) and not (all(scopes) and old.record.source == new.record.source)


def _overall(changes: dict[str, Difference]) -> str:
    verdicts = {change.verdict for change in changes.values() if change.n}
    real = verdicts & {"improved", "regressed"}
    if len(real) == 2:
        return "mixed"
    if real:
        return real.pop()
    return "identical" if verdicts == {"identical"} else "inconclusive"


def _both(values: Iterator[float | None]) -> dict[str, float | None]:
    return dict(zip(("baseline", "candidate"), values, strict=True))


def _cost_per_case(side: Side, summary: Summary) -> float | None:
    cost, done = uncached_cost(side.record, "task"), sum(summary.counts.values())
    reused = side.record.state.redo == "rescore" or summary.marks.get("cached")
    return None if cost is None or not done or reused else cost / done


def _notes(
    old: Side, new: Side, pairing: Pairing, unpaired: bool, picked: bool, cluster_by: str | None
) -> Iterator[str]:
    counts, records = pairing.counts, {"baseline": old.record, "candidate": new.record}
    if old.record.id == new.record.id:
        yield "Both names mean the same run."
    if picked:
        yield "These cases were picked for failing, so they can only improve. Run all cases for a verdict."
    if unpaired:
        yield (
            "Unpaired test: the runs hold different cases, so a difference may come from the cases and not "
            "from a change."
        )
        if counts["paired"]:
            yield (
                f"The runs share {plural(counts['paired'], 'case')}, which this test takes to be independent."
            )
    elif not counts["paired"] and not counts["changed_expectations"]:
        yield (
            "The runs share no case id, so nothing was compared. "
            "Give the cases stable ids, or ask for an unpaired test."
            if old.record.eval == new.record.eval
            else "These are different evals that share no case, so nothing was compared. "
            "Name two runs of one."
        )
    for role, record in records.items():
        if record.status != "completed":
            yield (
                f"The {role} is {record.status}: "
                "only its finished cases count, and slow or hard ones may be missing."
            )
        if record.state.mixed:
            yield f"The {role} was resumed after an edit, so no one version of the code earned its scores."
        if counts[f"only_in_{role}"] and not unpaired:
            yield f"{plural(counts[f'only_in_{role}'], 'case')} only in the {role}, left out."
        if crashed := counts[f"{role}_task_errors"]:
            yield f"The task errored on {plural(crashed, 'case')} of the {role}, counted as 0."
        other = new.record if role == "baseline" else old.record
        if alone := [name for name in record.scorers if name not in other.scorers]:
            yield f"Only the {role} has {listing(alone, 5)}, so that is not compared."
    if counts["changed_expectations"]:
        yield f"The expected value changed for {plural(counts['changed_expectations'], 'case')}, left out."
    if counts["changed_inputs"]:
        yield f"The input differs for {plural(counts['changed_inputs'], 'case')} with the same id."
    if changed := changed_scorers(old.record, new.record):
        yield (
            f"The scorer {listing(changed, 5)} changed, so a difference may be the scorer's. "
            "To tell, rescore the baseline and compare from that run."
        )
    if new.record.state.redo == "rescore" and new.record.source != old.record.id:
        yield f"The candidate holds the outputs of run {new.record.source}, which may be the older."
    if cluster_by:
        clusters = max((len(set(series.clusters)) for series in pairing.series.values()), default=0)
        yield f"Tested over {plural(clusters, 'cluster')} by {cluster_by}."


def _in_turn(pairing: Pairing) -> Iterator[tuple[str, int, int]]:
    """Broken and fixed cases alternate, so that a short page shows both; smaller changes follow."""

    def of(kind: str) -> Iterator[tuple[str, int, int]]:
        positions = iter(pairing.changes[kind])
        return ((kind, before, after) for before, after in zip(positions, positions, strict=True))

    rounds = chain(zip_longest(of("broken"), of("fixed")), zip_longest(of("worse"), of("better")))
    return (change for turn in rounds for change in turn if change)


def _case_change(old: Side, new: Side, kind: str, before: int, after: int) -> CaseChange:
    rows = {
        "baseline": cases.at(old.history, old.record.id, before),
        "candidate": cases.at(new.history, new.record.id, after),
    }
    row = rows["candidate"]
    found = {
        "id": row.id,
        "change": kind,
        "cause": rows["baseline"].cause if kind == "fixed" else row.cause,
        "input": _clipped(row.input),
        "expected": _clipped(row.expected),
    }
    for role, row in rows.items():
        # Of several trials, show one that bears out the case's status.
        trial = (max if row.status == "passed" else min)(
            row.trials, key=lambda t: sum(s.value or 0 for s in t.scores.values())
        )
        found |= {
            f"{role}_output": _clipped(trial.output),
            f"{role}_error": trial.error,
            f"{role}_scores": row.scores,
        }
    return CaseChange.model_validate(found)


def _clipped(value: Any) -> Any:
    text = as_text(value)
    return value if len(text) <= _SHOWN_CHARACTERS else shorten(text, _SHOWN_CHARACTERS)
