"""The feedback table."""

from collections.abc import Mapping
from typing import Any

from mcp_evals.store.database import History
from mcp_evals.store.traces import SUBJECTS

Record = dict[str, Any]
_JSON = ("expected", "metadata", "judged", "prompts")


def add(history: History, record: Mapping[str, Any]) -> int:
    return history.insert("feedback", record, _JSON)


def _select(history: History, where: str, *parameters: str) -> list[Record]:
    return list(history.records(f"SELECT * FROM feedback WHERE {where} ORDER BY number", parameters, _JSON))


def get(history: History, number: int) -> Record:
    return _select(history, "number = ?", str(number))[0]


def everything(history: History) -> list[Record]:
    return _select(history, "1")


def on_case(history: History, run_id: str, case_id: str) -> list[Record]:
    return _select(history, "subject_id = ? AND run_id = ?", case_id, run_id)


def on_trace(history: History, trace_id: str) -> list[Record]:
    return _select(history, f"subject_id IN ({SUBJECTS}) AND run_id IS NULL", trace_id)
