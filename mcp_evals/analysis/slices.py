"""How each slice of the cases changed between two runs, allowing for the number of slices."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from mcp_evals.analysis.difference import Difference, give_verdicts, paired
from mcp_evals.analysis.pairing import Series
from mcp_evals.analysis.significance import ALPHA

# A slice in which this many cases passed, and none does now, has collapsed however many slices there are.
_FEWEST_TO_COLLAPSE = 5


class SliceChange(NamedTuple):
    key: str
    value: str
    changes: dict[str, Difference]


def slice_changes(
    key: str, values_at: Mapping[int, Sequence[str]], series: Mapping[str, Series]
) -> list[SliceChange]:
    """`values_at` has each case's values of the key, by its position. The changes have no verdicts yet."""
    found: dict[str, dict[str, Difference]] = defaultdict(dict)
    for name, one in series.items():
        members: dict[str, list[int]] = defaultdict(list)
        for place, position in enumerate(one.positions):
            for value in values_at.get(position, ()):
                members[value].append(place)
        for value, places in members.items():
            before, after = ([scores[place] for place in places] for scores in (one.before, one.after))
            found[value][name] = paired(
                before, after, [one.clusters[place] for place in places] if one.clusters else ()
            )
    return [SliceChange(key, value, changes) for value, changes in found.items()]


def judge_slices(slices: Sequence[SliceChange]) -> None:
    """Holm's correction is over every scorer of every slice."""
    give_verdicts(
        {
            f"{number} {name}": change
            for number, one in enumerate(slices)
            for name, change in one.changes.items()
        }
    )


def collapsed_slices(
    slices: Sequence[SliceChange], scorers: Collection[str]
) -> Iterator[tuple[SliceChange, str]]:
    """Each with the scorer that fell, of those given."""
    tested = [
        (one, name, change)
        for one in slices
        for name, change in one.changes.items()
        if name in scorers and change.can_differ
    ]
    for one, name, change in sorted(tested, key=lambda item: item[2].p_value):
        is_wiped_out = change.regressed == change.n >= _FEWEST_TO_COLLAPSE and change.delta == -1
        if change.gain < 0 and (is_wiped_out or change.p_value * len(tested) < ALPHA):
            yield one, name
