"""How often each field of a structured output was right, as `field_match` recorded it with its scores."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from mcp_evals.analysis.pairing import differ, matched
from mcp_evals.core.score import FIELD_COUNTS
from mcp_evals.json_models.comparison import FieldChange, FieldCount
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store import cases
from mcp_evals.store.records import Part

_COUNTS = f"""(
    SELECT json_group_array(json_array(score.key, json_extract(score.value, '$.metadata.{FIELD_COUNTS}')))
    FROM json_each(trials) AS trial, json_each(trial.value, '$.scores') AS score)"""


class _Field(NamedTuple):
    scorer: str
    name: str


# How often each field was right, and how often it was compared.
_Counts = dict[_Field, tuple[int, int]]


class _Case(NamedTuple):
    key: str
    expected: str | None
    counts: _Counts


def field_counts(side: Side, part: Part) -> dict[str, FieldCount]:
    """Worst first. Every trial that was scored counts, and every item of a list."""
    total: _Counts = {}
    for case in _cases(side, part):
        _add(total, case.counts.items())
    counts = {name: _shown(total[field]) for field, name in _names(total).items()}
    return dict(sorted(counts.items(), key=lambda named: (named[1].share, -named[1].of, named[0])))


def cases_with_wrong(field_name: str, side: Side, part: Part) -> set[str]:
    """The ids of the cases in which a field, as `field_counts` names it, was ever wrong."""
    return {
        case.key
        for case in _cases(side, part)
        for field, (right, of) in case.counts.items()
        if right < of and field_name in (field.name, f"{field.scorer}: {field.name}")
    }


def moved_fields(old: Side, new: Side, part: Part) -> dict[str, FieldChange]:
    """The largest fall first. A field counts only on the cases where both runs compared it with one value."""
    # What either run holds out stays out of a comparison of the shown cases.
    both = matched(_cases(old, "shown" if part == "shown" else "all"), _cases(new, part))
    before: _Counts = {}
    after: _Counts = {}
    for was, now in both:
        if was and now and not differ(was.expected, now.expected):
            shared = was.counts.keys() & now.counts.keys()
            _add(before, ((field, was.counts[field]) for field in shared))
            _add(after, ((field, now.counts[field]) for field in shared))
    changes = {
        name: FieldChange(baseline=_shown(before[field]), candidate=_shown(after[field]))
        for field, name in _names(after).items()
    }
    moves = sorted((one.candidate.share - one.baseline.share, name) for name, one in changes.items())
    return {name: changes[name] for move, name in moves if move}


def _cases(side: Side, part: Part) -> Iterator[_Case]:
    # The cheap test on the whole text spares the cases of other scorers the walk.
    names, marker = ("id", "expected", _COUNTS), f'"{FIELD_COUNTS}"'
    rows = cases.columns(side.history, side.record.id, *names, trials_hold=marker, order="id", part=part)
    for key, expected, found in rows:
        counts: _Counts = {}
        for scorer, listed in json.loads(found):
            # A scorer of the user's own may have put something else under that key.
            with suppress(TypeError, ValueError):
                _add(
                    counts,
                    [(_Field(scorer, str(name)), (int(right), int(of))) for name, right, of in listed if of],
                )
        yield _Case(key, expected, counts)


def _add(total: _Counts, more: Iterable[tuple[_Field, tuple[int, int]]]) -> None:
    for field, (right, of) in more:
        right_so_far, of_so_far = total.get(field, (0, 0))
        total[field] = right_so_far + right, of_so_far + of


def _names(counts: _Counts) -> dict[_Field, str]:
    """A field that several scorers compare is named with each."""
    scorers = Counter(field.name for field in counts)
    return {
        field: field.name if scorers[field.name] == 1 else f"{field.scorer}: {field.name}" for field in counts
    }


def _shown(count: tuple[int, int]) -> FieldCount:
    return FieldCount(right=count[0], of=count[1])
