"""Finds the runs to compare: in the history, or in exported files."""

import json
import os
import re
import sqlite3
import sys
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from mcp_evals.analysis.baselines import is_measured_alike
from mcp_evals.operations.comparing.checkouts import lineage_of
from mcp_evals.operations.comparing.choosing import default_baseline, mostly_errored
from mcp_evals.operations.comparing.findings import sound_runs
from mcp_evals.operations.comparing.naming import BEST, REFERENCE, START, NoRunThere, find_run
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.project.root import inside
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.format_1 import split_options
from mcp_evals.store.records import JSON_CASE_COLUMNS, CaseRow, RunRecord
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.storable import encode
from mcp_evals.versions.archive import Archive

EXPORT_FORMAT = 2
_EXPORT_START = re.compile(rb'\W*format": ?\d+,\s*"run"')
_RUN_FIELDS = {field.name for field in fields(RunRecord)}


def find_pair(
    settings: Settings, history: History, baseline: str, candidate: str, opened: ExitStack, confined: bool
) -> tuple[Side, Side]:
    """The two runs to compare. An empty name stands for the default: the latest run, and its own baseline."""
    new = find_baseline(settings, history, candidate or "latest", "", opened, confined)
    is_stored = new.history is history
    if is_stored and not baseline:
        return Side(history, _baseline_of(settings, history, new.record)), new
    if is_stored and baseline == "previous" and candidate not in ("", "latest"):
        return Side(history, _run_before(history, new.record)), new
    old = find_baseline(settings, history, baseline or "previous", new.record.eval, opened, confined)
    if not candidate and old.record.eval != new.record.eval:
        new = Side(history, find_run(settings, history, "latest", of_eval=old.record.eval))
    if not candidate and baseline == new.record.eval and old.record.id == new.record.id:
        # An eval's name alone asks about its last edit.
        old = Side(history, _baseline_of(settings, history, new.record))
    test = new.record.state.reference_test
    if baseline == REFERENCE and old.record.id == new.record.id and test:
        # The run has just become the reference, so it is the one before that is meant.
        old = Side(history, runs.find(history, test["run"]) or old.record)
    if is_stored and old.record.state.at and old.history is history:
        # An earlier version is run on today's cases, which may be more than the candidate had.
        if not old.record.id.startswith(baseline) and baseline not in old.record.tags:
            old = _measured_like(old, new)
        if candidate == BEST:
            new = _measured_like(new, old)
    return old, new


def _measured_like(side: Side, other: Side) -> Side:
    """A run of the same version with the other's cases and scorers, if there is one."""
    found = (side.record, *sound_runs(side.history, side.record, before=sys.maxsize))
    return next((Side(side.history, run) for run in found if is_measured_alike(run, other.record)), side)


def _baseline_of(settings: Settings, history: History, run: RunRecord) -> RunRecord:
    """Where the rule allows none, as in a sweep, the run before serves unless it would mislead."""
    archive = Archive(settings, history)
    named = run.state.comparison and runs.find(history, run.state.comparison["baseline"])
    if found := named or default_baseline(archive, run):
        return found
    earlier = _run_before(history, run)
    if mostly_errored(history, earlier):
        why = "mostly errored"
    elif lineage_of(archive, run).relation(earlier) == "unrelated":
        why = "is from another branch"
    else:
        return earlier
    raise NotFoundError(
        f"Run {run.id} has no baseline: the run before it, {earlier.id}, {why}. Name a run to compare with."
    )


def _run_before(history: History, run: RunRecord) -> RunRecord:
    if found := runs.previous(history, run):
        return found
    raise NotFoundError(f"There is no run before {run.id} to compare it with. Run the eval again.")


def find_baseline(
    settings: Settings, history: History, name: str, of_eval: str, opened: ExitStack, confined: bool
) -> Side:
    """A run by any name, or an exported file. A folder stands for the export of `of_eval` within it."""
    try:
        return Side(history, find_run(settings, history, name, of_eval=of_eval, whole=True))
    except NotFoundError as error:
        if not name.strip() or name in (REFERENCE, BEST, START):
            raise
        exists = os.path.exists(name) or os.path.exists(settings.root / name)
        is_path = "/" in name or "\\" in name or name.endswith((".json", ".jsonl"))
        if not exists and (isinstance(error, NoRunThere) or not is_path):
            raise
    if confined:
        path = inside(settings.root, name)
    else:
        path = Path(name) if Path(name).exists() else settings.root / name
    if not path.exists():
        raise NotFoundError(
            f"There is no run or file {name!r}. Give a run's id or tag, or a file from export."
        )
    if not path.is_dir():
        return _imported(_read(path), path, opened)
    for file in sorted(path.glob("*.json")):
        document = _read(inside(settings.root, file) if confined else file, among_others=True)
        if document and document["record"].get("eval") == of_eval:
            return _imported(document, file, opened)
    raise NotFoundError(
        f"{name} holds no export of the eval {of_eval}. Export one of its runs there as JSON."
    )


def baselines_for(
    settings: Settings,
    history: History,
    name: str,
    evals: list[str],
    opened: ExitStack,
    confined: bool,
) -> list[Side | None]:
    """Found before anything runs, so that `latest` is an earlier run and a typo costs nothing."""
    found: list[Side | None] = []
    missing: NotFoundError | None = None
    for one in evals:
        try:
            side = find_baseline(settings, history, name, one, opened, confined)
            found.append(side if len(evals) == 1 or side.record.eval == one else None)
        except NotFoundError as error:
            found.append(None)
            missing = error
    if found and not any(found):
        raise missing or NotFoundError(
            f"The baseline {name} is a run of none of these evals. Name one eval to compare with it."
        )
    return found


def _not_an_export(path: Path) -> UsageError:
    return UsageError(
        f"{path.name} is not an exported run. Make one with: mcp-evals export RUN --format json"
    )


def _read(path: Path, *, among_others: bool = False) -> dict[str, Any]:
    """`among_others`, a file that is no export gives nothing. A damaged export is still an error."""
    try:
        document = json.loads(read_text(path, UsageError))
    except (json.JSONDecodeError, RecursionError, UsageError) as problem:
        if among_others and not (path.is_file() and _EXPORT_START.match(path.read_bytes())):
            return {}
        raise problem if isinstance(problem, UsageError) else _not_an_export(path) from None
    if (
        not isinstance(document, dict)
        or not isinstance(document.get("record"), dict)
        or not isinstance(document.get("format"), int)
    ):
        if among_others:
            return {}
        raise _not_an_export(path)
    if document["format"] > EXPORT_FORMAT:
        raise UsageError(f"{path.name} was exported by a newer mcp-evals. Upgrade this one.")
    return document


def _imported(document: dict[str, Any], path: Path, opened: ExitStack) -> Side:
    """The export as a history in memory, so that it is compared by the same code as any run."""
    history = opened.enter_context(History.in_memory())
    try:
        stored = {name: value for name, value in document["record"].items() if name in _RUN_FIELDS}
        if document["format"] == 1:
            stored["options"], stored["state"] = split_options(stored["options"])
        record = RunRecord.from_json(stored | {"snapshot": None})
        runs.insert(history, record)
        cases.write(history, record.id, map(_row, document["cases"]))
    except (KeyError, TypeError, AttributeError, sqlite3.Error):
        raise _not_an_export(path) from None
    return Side(history, record)


def _row(case: dict[str, Any]) -> CaseRow:
    case.setdefault("held_out", False)
    cells: dict[str, Any] = {
        name: encode(case[name]) if name in JSON_CASE_COLUMNS else case[name] for name in CaseRow._fields
    }
    absent = [name for name in ("marks", "facts", "metadata") if not case[name]]
    if not case["has_expected"]:
        absent.append("expected")
    cells |= dict.fromkeys(absent)
    return CaseRow(**cells)
