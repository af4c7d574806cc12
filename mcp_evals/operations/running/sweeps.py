"""A grid of flag values and prompt versions, and the ranking of its runs."""

import json
import math
from collections.abc import Iterable
from itertools import product
from typing import Any

from mcp_evals.analysis import difference
from mcp_evals.analysis.significance import ALPHA
from mcp_evals.core import limits
from mcp_evals.core.errors import UsageError
from mcp_evals.core.settings import Settings
from mcp_evals.json_models.comparison import Sweep, SweepRow
from mcp_evals.operations.comparing.pairing import Side, pair
from mcp_evals.operations.history.summaries import summary_of, uncached_cost
from mcp_evals.operations.workspace import open_history
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.runs import RunRecord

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
    with open_history(settings) as history:
        return rank(history, sweep_id) if sweep_id else None


def rank(history: History, sweep_id: str) -> Sweep | None:
    """By the eval's first scorer."""
    records = runs.search(history, sweep=sweep_id)[0][::-1]
    if not records:
        return None
    scorer = next(iter(records[0]["scorers"]), "")
    rows = [(record, _row(history, record, scorer)) for record in records]
    rows.sort(key=lambda item: (item[1].standing == "unranked", -(item[1].mean or 0), item[1].cost_usd or 0))
    (best, best_row), *others = rows
    ranked = [(record, row) for record, row in others if row.standing != "unranked"]
    if best_row.standing != "unranked":
        best_row.standing = "best"
    # The best was picked after the fact, so the correction is for every pair that could have been tested.
    pairs = len(ranked) * (len(ranked) + 1) / 2
    for record, row in ranked:
        series = pair(Side(history, best), Side(history, record), best["options"].get("cluster_by")).series[
            scorer
        ]
        change = difference.paired(series.before, series.after, series.clusters)
        row.p_adjusted = min(change.p_value * pairs, 1.0)
        row.standing = "worse" if row.p_adjusted < ALPHA and (change.delta or 0) < 0 else "tied"
    return Sweep(id=sweep_id, eval=best["eval"], scorer=scorer, rows=[row for _, row in rows])


def _row(history: History, record: RunRecord, scorer: str) -> SweepRow:
    summary = summary_of(history, record)
    stats = summary["scorers"].get(scorer, {})
    return SweepRow(
        run=record["id"],
        status=record["status"],
        settings={
            name: record["flags"].get(name, value) for name, value in record["options"]["swept"].items()
        },
        mean=stats.get("mean"),
        ci=stats.get("ci"),
        scored=stats.get("scored", 0),
        errored=summary["counts"]["errored"],
        means={name: other.get("mean") for name, other in summary["scorers"].items()},
        cost_usd=uncached_cost(record, "task"),
        latency_s=(summary["latency_s"] or {}).get("p50"),
        standing="tied" if record["status"] == "completed" and stats.get("scored") else "unranked",
        p_adjusted=None,
    )
