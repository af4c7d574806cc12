"""A grid of flag values and prompt versions, and the ranking of its runs."""

import json
import math
from collections.abc import Iterable
from itertools import product
from typing import Any

from mcp_evals.analysis import ranking
from mcp_evals.analysis.difference import Difference
from mcp_evals.json_models.comparison import Sweep, SweepRow
from mcp_evals.json_models.runs import ScorerStats
from mcp_evals.operations.comparing.changes import metric_differences
from mcp_evals.operations.comparing.pairing import Side, pair
from mcp_evals.operations.comparing.summaries import summary_of, uncached_cost
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError

Axes = dict[str, list[Any]]


def parse_axes(texts: Iterable[str], option: str, example: str) -> Axes:
    """`name=a,b`, or `name=["a,1", "b"]` for values that hold commas."""
    axes: Axes = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition("="))
        values: Any = [part.strip() for part in listed.split(",")]
        if listed.startswith("["):
            try:
                values = json.loads(listed)
            except ValueError:
                values = []
        if not name or not values or (not listed.startswith("[") and "" in values):
            raise UsageError(f"{option} takes a name and its values, as in {example}, not {text!r}.")
        known = axes.setdefault(name, [])
        known += [
            value
            for number, value in enumerate(values)
            if value not in known and value not in values[:number]
        ]
    return axes


def grid(flags: Axes, prompts: Axes) -> list[tuple[dict[str, Any], dict[str, str]]]:
    """Every combination of flag values and prompt versions."""
    size = math.prod(len(values) for values in (*flags.values(), *prompts.values()))
    if size > limits.SWEEP_RUNS:
        raise UsageError(
            f"That sweep has {size:,} runs, and the limit is {limits.SWEEP_RUNS}. Sweep fewer values at once."
        )
    return [
        (dict(zip(flags, chosen, strict=True)), dict(zip(prompts, map(str, versions), strict=True)))
        for chosen in product(*flags.values())
        for versions in product(*prompts.values())
    ]


def find_sweep(settings: Settings, sweep_id: str) -> Sweep | None:
    """The ranking of the sweep with this id, if there is one."""
    with open_history(settings) as history:
        return rank(history, sweep_id) if sweep_id else None


def rank(history: History, sweep_id: str) -> Sweep | None:
    """By the eval's first scorer, or with none by its first metric."""
    records = runs.search(history, sweep=sweep_id)[0][::-1]
    if not records:
        return None
    scorer = next(iter([*records[0].scorers, *records[0].state.metrics]), "")
    rows = [(record, _row(history, record, scorer)) for record in records]
    metric = records[0].state.metrics.get(scorer)
    lower_is_better = bool(metric and metric.get("lower_is_better"))
    rows.sort(key=lambda item: ranking.place(item[1], lower_is_better=lower_is_better))
    (best, best_row), *others = rows
    ranked = [(record, row) for record, row in others if row.standing != "unranked"]
    if best_row.standing != "unranked":
        best_row.standing = "best"
    for record, row in ranked:
        sides, cluster_by = (Side(history, best), Side(history, record)), best.options.cluster_by
        if metric:
            change = metric_differences(*sides, "shown", cluster_by)[0].get(scorer, Difference())
        else:
            change = pair(*sides, cluster_by).series[scorer].difference()
        row.p_adjusted, row.standing = ranking.standing(change, len(ranked) + 1)
    return Sweep(id=sweep_id, eval=best.eval, scorer=scorer, rows=[row for _, row in rows])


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
