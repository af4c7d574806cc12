"""A hash that tells whether a scorer changed between two runs."""

import functools
import json
import re
from types import CodeType, FunctionType
from typing import Any

from mcp_evals.core.calling import name_of
from mcp_evals.core.context import current_run
from mcp_evals.core.eval import Eval
from mcp_evals.core.metric import Metric, MetricRecord, OwnMetric
from mcp_evals.core.scorer import Scorer
from mcp_evals.project.file_hashes import short_hash
from mcp_evals.project.root import monorepo_root
from mcp_evals.store.records import ScorerRecord
from mcp_evals.support.storable import canonical, to_plain

_CONSTANTS = (str, int, float, bool, tuple, frozenset, re.Pattern, type(None))


def describe_scorer(scorer: Scorer) -> ScorerRecord:
    own_aggregation = isinstance(scorer.aggregate, FunctionType | functools.partial)
    parts = [
        scorer.call.function if scorer.identity is None else _with_code(scorer.identity),
        scorer.when and scorer.when.function,
        scorer.aggregate,
        scorer.definition(),
    ]
    return ScorerRecord(
        threshold=to_plain(scorer.threshold),
        aggregate=name_of(scorer.aggregate) if own_aggregation else type(scorer.aggregate).__name__,
        model=to_plain(scorer.model()),
        hash=short_hash(_as_in_project(canonical([_behaviour(part, set()) for part in parts])).encode()),
    )


def _as_in_project(text: str) -> str:
    """In the copy of an earlier version a scorer holds other paths, and is still the same scorer."""
    run = current_run()
    if run is None or run.settings.live_top is None:
        return text
    in_copy, live = (
        json.dumps(str(top))[1:-1] for top in (monorepo_root(run.settings.root), run.settings.live_top)
    )
    return text.replace(in_copy, live)


def task_hash(definition: Eval) -> str:
    """It tells apart the tasks of one script, which share all their files."""
    return short_hash(canonical(_behaviour(definition.task and definition.task.function, set())).encode())


def describe_metric(metric: Metric) -> MetricRecord:
    record = metric.describe()
    if isinstance(metric, OwnMetric):
        record["hash"] = short_hash(canonical(_behaviour(metric.function, set())).encode())
    return record


def _with_code(identity: Any) -> Any:
    """A ready scorer's identity, with the behaviour of the user's functions in it, such as `on=`."""
    return (
        [_with_code(item) for item in identity] if isinstance(identity, list) else _behaviour(identity, set())
    )


def _behaviour(value: Any, seen: set[int]) -> Any:
    """A function's code and settings, without line numbers: moving it changes nothing."""
    if isinstance(value, functools.partial):
        return [_behaviour(value.func, seen), value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, [_behaviour(item, seen) for item in value.co_consts]]
    function = getattr(value, "__func__", value)
    if callable(function) and isinstance(vars(type(function)).get("__call__"), FunctionType):
        settings = {k: v for k, v in getattr(function, "__dict__", {}).items() if isinstance(v, _CONSTANTS)}
        return [_behaviour(type(function).__call__, seen), settings]
    if not isinstance(function, FunctionType):
        return value
    if id(function) in seen:
        return function.__name__
    seen.add(id(function))
    held = [_behaviour(item, seen) for item in _closure(function)]
    if function.__module__.startswith("mcp_evals."):
        return [function.__qualname__, held]
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    near = [
        u
        for u in used
        if isinstance(u, _CONSTANTS) or getattr(u, "__globals__", None) is function.__globals__
    ]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [_behaviour(function.__code__, seen), defaults, held, [_behaviour(item, seen) for item in near]]


def _closure(function: FunctionType) -> list[Any]:
    """What a factory gave the function. A user's lists and dicts may be state, so only ours count."""
    ours = function.__module__.startswith("mcp_evals.")
    held = []
    for cell in function.__closure__ or ():
        try:
            content = cell.cell_contents
        except ValueError:
            continue
        if isinstance(content, (*_CONSTANTS, FunctionType, type)) or (
            ours and isinstance(content, list | dict | set)
        ):
            held.append(content)
    return held
