"""A grid of flag values and prompt versions, and the ranking of its runs."""

from mcp_evals.analysis import ranking
from mcp_evals.analysis.verdicts import collapses
from mcp_evals.json_models.comparison import Sweep, SweepRow
from mcp_evals.json_models.runs import ScorerStats
from mcp_evals.operations.comparing.findings import measure
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.summaries import summary_of, uncached_cost
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord

_MOST_PASSED_OVER, _MOST_COMPARED = 10, 20


def find_sweep(settings: Settings, sweep_id: str) -> Sweep | None:
    """The ranking of the sweep with this id, if there is one."""
    with open_history(settings) as history:
        return rank(history, sweep_id) if sweep_id else None


def rank(history: History, sweep_id: str) -> Sweep | None:
    """By the eval's goal, or else its first scorer, or with none its first metric."""
    records = runs.search(history, sweep=sweep_id)[0][::-1]
    if not records:
        return None
    first = records[0]
    scorer = first.state.goal or next(iter([*first.deciding, *first.state.metrics]), "")
    rows = {record.id: _row(history, record, scorer) for record in records}
    metric = first.state.metrics.get(scorer)
    most_scored = max(row.scored for row in rows.values())
    lower_is_better = bool(metric and metric.get("lower_is_better"))
    records.sort(key=lambda run: ranking.place(rows[run.id], most_scored, lower_is_better=lower_is_better))
    if _is_unfinished(records):
        unranked = [rows[record.id].model_copy(update={"standing": "unranked"}) for record in records]
        return Sweep(id=sweep_id, eval=first.eval, scorer=scorer, rows=unranked, unfinished=True)
    ranked = [Side(history, record) for record in records if rows[record.id].standing != "unranked"]
    best = _first_without_obstacle(ranked, rows, scorer)
    for side in ranked:
        row = rows[side.record.id]
        if best is None or side is best:
            row.standing = "best"
        else:
            change = measure(best, side).strict(scorer)
            row.p_adjusted, standing = ranking.standing(change, len(ranked))
            row.standing = "worse" if row.passed_over else standing
    ordered = sorted((rows[record.id] for record in records), key=lambda row: row.standing != "best")
    return Sweep(id=sweep_id, eval=first.eval, scorer=scorer, rows=ordered)


def _is_unfinished(records: list[RunRecord]) -> bool:
    """Any run that is yet to end, or to begin, may turn out the best."""
    planned = records[0].state.sweep_size or 0
    return len(records) < planned or any(run.status not in ("completed", "failed") for run in records)


def _first_without_obstacle(ranked: list[Side], rows: dict[str, SweepRow], scorer: str) -> Side | None:
    """A run that leads at the cost of another scorer or of a slice is passed over."""
    for place, side in enumerate(ranked[:_MOST_PASSED_OVER]):
        found = (measure(other, side) for other in ranked[place + 1 :][:_MOST_COMPARED])
        why = next(
            (f"against {one.old.id}, {collapse}" for one in found for collapse in collapses(one, scorer)),
            None,
        )
        if why is None:
            return side
        rows[side.record.id].passed_over = why
    return next(iter(ranked[_MOST_PASSED_OVER:]), None)


def _row(history: History, record: RunRecord, scorer: str) -> SweepRow:
    summary = summary_of(history, record)
    stats = summary.scorers.get(scorer, ScorerStats(scored=0, errors=0, skipped=0))
    if metric := summary.metrics.get(scorer):
        stats = ScorerStats(mean=metric.value, ci=metric.ci, scored=metric.cases, errors=0, skipped=0)
    return SweepRow(
        run=record.id,
        status=record.status,
        settings={name: record.flags.get(name, value) for name, value in record.state.swept.items()},
        mean=stats.mean,
        ci=stats.ci,
        scored=stats.scored,
        errored=summary.counts["errored"],
        means={name: other.mean for name, other in summary.scorers.items()},
        cost_usd=uncached_cost(record, "task"),
        latency_s=summary.median_latency_s,
        standing="tied" if record.status == "completed" and stats.scored else "unranked",
        p_adjusted=None,
        metrics=summary.metrics,
    )
