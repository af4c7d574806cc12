"""A run's summary, worked out from its stored cases and then kept beside them."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from mcp_evals.analysis import failures, scoreboard
from mcp_evals.core.text import plural, show
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.runs import Gate, Run
from mcp_evals.operations.comparing import gates
from mcp_evals.reports.figures import titled
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.runs import RunRecord

# Raise it when summaries are worked out differently, and the stored ones are made again.
_VERSION = 1
_GROUPS_KEPT, _GROUPS_SHOWN = 100, 12


def summary_of(history: History, record: RunRecord) -> dict[str, Any]:
    if record.get("summary", {}).get("version") != _VERSION:
        with history.reading():
            record["summary"] = _summarise(history, record)
        if record["status"] != "running":
            runs.keep_summary(history, record, record["summary"])
    return dict(record["summary"])


def _summarise(history: History, record: RunRecord) -> dict[str, Any]:
    board, facts = scoreboard.Scoreboard(record["scorers"]), scoreboard.FactTotals()
    durations: Counter[float] = Counter()
    key, unclustered = record["options"].get("cluster_by"), 0
    columns = ("scores", "marks", "duration_s", "facts", "metadata" if key else "NULL", "position")
    for scores, marks, duration, found, metadata, position in cases.columns(history, record["id"], *columns):
        board.add(scores, marks)
        if duration is not None:
            durations[duration] += 1
        if found:
            facts.add(json.loads(found))
        if key:
            cluster = tuple(scoreboard.metadata_values(metadata, key))
            unclustered += not cluster
            board.add_to_cluster(scores, cluster or position)
    groups = [
        group
        for status in ("errored", "failed", "skipped")
        for group in failures.group_failures(
            status, cases.columns(history, record["id"], "cause", "position", status=status)
        )
    ]
    groups = sorted(failures.by_size(groups), key=lambda group: group.status == "skipped")
    # However few, errors and skips are never crowded out by failures.
    firsts = [
        next(g for g in groups if g.status == status) for status in dict.fromkeys(g.status for g in groups)
    ]
    late = [group for group in firsts if group not in groups[:6]]
    groups = [*groups[:6], *late, *(group for group in groups[6:] if group not in late)]
    statistics = board.statistics()
    return {
        "version": _VERSION,
        "counts": cases.counts(history, record["id"]),
        "scorers": statistics,
        "marks": dict(board.marks),
        "enricher_errors": _enricher_errors(history, record["id"], board.marks),
        "unclustered": unclustered,
        "latency_s": scoreboard.spread(durations) if durations else None,
        "facts": facts.totals(),
        "group_count": len(groups),
        "groups": [_with_example(history, record["id"], group) for group in groups[:_GROUPS_KEPT]],
    }


def _enricher_errors(history: History, run_id: str, marks: Mapping[str, int]) -> dict[str, str]:
    """The first error of each enricher that raised."""
    found = {}
    for name in (mark.partition(":")[2] for mark in marks if mark.startswith("enricher_errors:")):
        rows = cases.columns(history, run_id, "position", "marks")
        position = next(
            at for at, text in rows if name in json.loads(text or "{}").get("enricher_errors", ())
        )
        outcomes = (
            trial.get("enrichers", {}).get(name, {})
            for trial in cases.at(history, run_id, position)["trials"]
        )
        found[name] = next(outcome["error"] for outcome in outcomes if "error" in outcome)
    return found


def _with_example(history: History, run_id: str, group: failures.Group) -> dict[str, Any]:
    example = cases.at(history, run_id, group.position)
    return {
        "status": group.status,
        "cause": group.cause,
        "count": group.count,
        "case": example["id"],
        "input": show(titled(example["input"]), 60),
    }


def usage_rows(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [
        row | {"cost_usd": None if row["unpriced_calls"] else row["cost_usd"]} for row in Ledger(rows).rows()
    ]


def tokens_of(rows: Iterable[Mapping[str, Any]]) -> int:
    return sum(row["input_tokens"] + row["output_tokens"] for row in rows)


def uncached_cost(record: RunRecord, role: str | None = None) -> float | None:
    """What the run would have cost with no cache, so that a repeat does not look cheaper."""
    rows = [row for row in record["usage"] if role in (None, row["role"])]
    unknown = any(row["unpriced_calls"] or row["unpriced_cached_calls"] for row in rows)
    return None if unknown else sum(row["cost_usd"] + row["saved_usd"] for row in rows)


def as_run(history: History, record: RunRecord) -> Run:
    summary = summary_of(history, record)
    marks = summary["marks"]
    run = Run.model_validate(
        record
        | {name: summary[name] for name in ("scorers", "latency_s", "facts", "group_count")}
        | {
            "cases": {"total": record["total"], **summary["counts"]},
            "tokens": tokens_of(record["usage"]),
            "cost_usd": Ledger(record["usage"]).cost,
            "duration_s": round(record["duration_s"], 3),
            "usage": usage_rows(record["usage"]),
            "cached_calls": sum(row["cached_calls"] for row in record["usage"]),
            "cached_cases": marks.get("cached", 0),
            "condition_errors": marks.get("condition_error", 0),
            "flaky": marks.get("flaky", 0),
            "groups": summary["groups"][:_GROUPS_SHOWN],
            "warnings": [*record["warnings"], *_warnings(record, summary)],
            "gates": [],
            "max_cost": record["options"].get("max_cost"),
        }
    )
    run.gates = gates.score_gates(run, record["options"])
    if gate := record["options"].get("regression_gate"):
        run.gates.append(Gate(**gate))
    return run


def _warnings(record: RunRecord, summary: dict[str, Any]) -> list[str]:
    found = []
    for mark, count in summary["marks"].items():
        kind, _, name = mark.partition(":")
        if kind == "enricher_errors":
            found.append(
                f"The enricher {name} raised on {plural(count, 'case')}. First: {summary[kind][name]}"
            )
        elif kind == "enricher_skips":
            found.append(f"The enricher {name} was skipped on {plural(count, 'case')}.")
        elif kind == "condition_error":
            found.append(f"The eval's condition raised on {plural(count, 'case')}, which were skipped.")
    if summary["unclustered"]:
        key = record["options"]["cluster_by"]
        found.append(
            f"{plural(summary['unclustered'], 'case')} without the metadata {key!r} counted as independent."
        )
    return found
