"""Gives an earlier run's outputs back to scorers, as the objects that they were."""

import ast
import functools
import json
import sys
from typing import Any

from mcp_evals.core.errors import ScorerError
from mcp_evals.core.storable import was_cut
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import TrialRecord

_PLAIN = (str, int, float, bool, list, dict, type(None))
_OF_THE_TASK = (
    *("output", "output_type", "echoed", "error", "traceback", "skipped"),
    *("duration_s", "replayed", "task_facts"),
)


class StoredTrials:
    def __init__(self, history: History, run_id: str) -> None:
        self._history = history
        self._run_id = run_id
        rows = cases.columns(history, run_id, "id", "position")
        self.positions: dict[str, int] = dict(rows)

    def __call__(self, case_id: str) -> list[TrialRecord]:
        return cases.at(self._history, self._run_id, self.positions[case_id]).trials


def task_part(stored: TrialRecord) -> TrialRecord:
    """What a stored trial holds of its task, which a rescore keeps."""
    kept = {name: value for name, value in vars(stored).items() if name in _OF_THE_TASK}
    return TrialRecord(scores={}, **kept)


def type_name(output: Any) -> str | None:
    """What to record so that the output can be rebuilt; None if JSON holds it as it is."""
    kind = type(output)
    if kind is list and output and type(output[0]) not in _PLAIN:
        return f"list[{type_name(output[0])}]"
    return None if kind in _PLAIN else f"{kind.__module__}:{kind.__qualname__}"


def restore(trial: TrialRecord) -> Any:
    output, name = trial.output, trial.output_type
    if was_cut(output):
        raise ScorerError(
            "The output was too large to store whole, so it cannot be scored again. Run afresh."
        )
    if name is None:
        return output
    try:
        if name == "builtins:bytes":
            return ast.literal_eval(output or "")
        if name == "numpy:ndarray":
            return sys.modules["numpy"].array(output)
        return _adapter(name).validate_json(json.dumps(output), by_name=True)
    except Exception:
        raise ScorerError(f"The stored output cannot be turned back into a {name}. Run afresh.") from None


@functools.cache
def _adapter(name: str) -> Any:
    from pydantic import TypeAdapter

    module, _, qualified = name.removeprefix("list[").removesuffix("]").partition(":")
    kind: Any = functools.reduce(getattr, qualified.split("."), __import__(module, fromlist=["_"]))
    return TypeAdapter(list[kind] if name.startswith("list[") else kind)
