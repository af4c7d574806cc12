"""Finds the run that a name means: in the history, or in an exported file."""

import json
import sqlite3
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from mcp_evals.core.decoding import read_text
from mcp_evals.core.errors import NotFoundError, UsageError
from mcp_evals.core.project import inside
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import encode
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.format_1 import split_options
from mcp_evals.store.records import JSON_CASE_COLUMNS, CaseRow, RunRecord

EXPORT_FORMAT = 2
_RUN_FIELDS = {field.name for field in fields(RunRecord)}


def find_baseline(
    settings: Settings, history: History, name: str, of_eval: str, opened: ExitStack, confined: bool
) -> Side:
    """A folder stands for the export of `of_eval` within it."""
    try:
        return Side(history, runs.resolve(history, name, of_eval=of_eval, whole=True))
    except NotFoundError:
        if not name.strip() or not (
            "/" in name or "\\" in name or name.endswith((".json", ".jsonl")) or Path(name[:200]).exists()
        ):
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
        document = _read(inside(settings.root, file) if confined else file)
        if document["record"].get("eval") == of_eval:
            return _imported(document, file, opened)
    raise NotFoundError(
        f"{name} holds no export of the eval {of_eval}. Export one of its runs there as JSON."
    )


def baselines_for(
    settings: Settings,
    history: History,
    name: str | None,
    evals: list[str],
    opened: ExitStack,
    confined: bool,
) -> list[Side | None]:
    """Found before anything runs, so that `latest` is an earlier run and a typo costs nothing."""
    if not name:
        return [None] * len(evals)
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


def _read(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path, UsageError))
    except (json.JSONDecodeError, RecursionError):
        raise _not_an_export(path) from None
    if (
        not isinstance(document, dict)
        or not isinstance(document.get("record"), dict)
        or not isinstance(document.get("format"), int)
    ):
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
        record = RunRecord.from_json(stored)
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
