"""What a run's cases can be sliced by: their metadata, their expected, a scorer's verdict, or a fact."""

import json
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple

from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.operations.comparing.findings import metadata_keys
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import Part, RunRecord
from mcp_evals.support.text import as_text, shorten

# With more different numbers than this, a fact is sliced into ranges.
_MOST_NUMBERS, _RANGES = 8, 4
NO_VALUE = "(none)"


class Slicer(NamedTuple):
    """The names of the slices that a case is in, from the JSON text of these columns."""

    columns: Sequence[str]
    values: Callable[..., Sequence[str]]


def slice_name(value: str) -> str:
    return shorten(value, 200)


def slice_keys(history: History, run: RunRecord) -> list[str]:
    """Suggestions, from the first cases. Diagnostics are made for slicing, so they precede other scorers."""
    metadata, facts = metadata_keys(history, run.id), _fact_keys(history, run)
    return list(dict.fromkeys([*metadata, *run.state.diagnostics, *run.scorers, *facts]))


def _fact_keys(history: History, run: RunRecord) -> Iterator[str]:
    for (text,) in islice(cases.columns(history, run.id, "facts"), 500):
        found = json.loads(text or "{}")
        for key, value in found.items() if isinstance(found, dict) else ():
            is_enricher = isinstance(value, dict)
            yield from (f"{key}.{name}" for name in value) if is_enricher else [key]


def slicer_for(history: History, run: RunRecord, key: str, part: Part) -> Slicer | None:
    """None if no case has anything of that name. On a clash, metadata wins, and then a scorer."""
    in_metadata = lru_cache(maxsize=200)(partial(metadata_values, key=key))
    if any(in_metadata(text) for (text,) in cases.columns(history, run.id, "metadata", part=part)):
        return Slicer(["metadata"], in_metadata)
    if key == "expected":
        return Slicer(["expected"], lambda text: [as_text(json.loads(text))] if text else [])
    if key in run.scorers:
        return Slicer(["scores", "marks"], partial(_verdict, key, run.scorers[key].threshold))
    facts = [_fact(text, key) for (text,) in cases.columns(history, run.id, "facts", part=part)]
    if all(fact is None for fact in facts):
        return None
    range_of = _ranges(sorted(filter(_is_number, facts)))

    def of_fact(text: str | None) -> Sequence[str]:
        fact = _fact(text, key)
        return [range_of(fact)] if _is_number(fact) else metadata_values(json.dumps({key: fact}), key)

    return Slicer(["facts"], of_fact)


def _verdict(name: str, threshold: float, scores: str, marks_text: str | None) -> list[str]:
    score, marks = json.loads(scores).get(name), json.loads(marks_text or "{}")
    if marks.get("task_error") or name in marks.get("scorer_errors", ()):
        return ["error"]
    if score is None:
        return ["not scored"]
    return ["passed" if (score >= threshold - 1e-9) != (name in marks.get("overruled", ())) else "failed"]


def _fact(text: str | None, key: str) -> Any:
    """An enricher's fact is named `enricher.fact`, or by its own name alone."""
    facts = json.loads(text or "{}")
    for enricher, found in list(facts.items()):
        for name, value in found.items() if isinstance(found, dict) else ():
            facts.setdefault(f"{enricher}.{name}", value)
            facts.setdefault(name, value)
    return facts.get(key)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _ranges(numbers: list[float]) -> Callable[[float], str]:
    """Names a number's range. The ranges hold about equal shares of these sorted numbers."""

    def text(number: float) -> str:
        return str(number) if isinstance(number, int) else f"{number:.6g}"

    if len(set(numbers)) <= _MOST_NUMBERS:
        return text
    highs = sorted({numbers[len(numbers) * share // _RANGES - 1] for share in range(1, _RANGES + 1)})
    lows = {bisect_left(highs, number): number for number in reversed(numbers)}
    names = [" to ".join(dict.fromkeys(map(text, (lows[place], high)))) for place, high in enumerate(highs)]
    return lambda number: names[min(bisect_left(highs, number), len(names) - 1)]
