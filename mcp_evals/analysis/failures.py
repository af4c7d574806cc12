"""Groups the cases that did not pass by their cause."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

_QUOTED = r'"(?:[^"\\]|\\.)*"'
# A quoted text, a list, a dict or a number. A case that fails several scorers has " | " between their causes.
_VALUE = re.compile(
    rf"({_QUOTED}|(?<!\w)'[^']*'|\[[^\[\]]*\]|[\[{{].*?[\]}}…](?=, got|$| \| )|"
    r"(?<![\w.])-?\d[\d,]*(?:[./]\d+)?(?<!,)…?)"
)
_LABEL_PAIR = re.compile(r'expected "[^"]{0,60}", got "[^"]{0,60}"($| \| )')
# The exception's type, perhaps after a scorer's name, and its place.
_ERROR = re.compile(r"^((?:[^:]+: )?[\w.]+)(?: .*)?( at \S+:\d+)$", re.DOTALL)
_WORD = re.compile(r"[^\W\d]{3,}")
_SCORER = re.compile(r"(?:^| \| )([^:|]+): ")
_MOST_EXACT = 20_000
_MOST_COMPARED = 300


@dataclass
class FailureGroup:
    """Cases with one cause. Where their causes vary, `cause` holds only what they all share."""

    status: str
    cause: str
    # Of its cases. The first serves as the example.
    positions: list[int]
    # The example's own cause, where it is in words that `cause` had to leave out.
    example: str | None = None
    # It holds what is left after the frequent causes of its kind, so it comes last.
    leftovers: bool = False

    @property
    def count(self) -> int:
        return len(self.positions)

    @property
    def position(self) -> int:
        return self.positions[0]


def group_failures(status: str, causes: Iterable[tuple[str | None, int]]) -> list[FailureGroup]:
    """Groups of (cause, position), biggest first.

    A cause that recurs word for word is a group. The rest are merged where they differ only in values
    or in an exception's message, and then where they share most of their words.
    """
    families: dict[str, list[FailureGroup]] = defaultdict(list)
    for group in _exact_groups(status, causes):
        families[_outline(group.cause)].append(group)
    groups = [group for family in families.values() for group in _merge_family(family)]
    return by_size(_merge_similar(by_size(groups)))


def by_size(groups: Iterable[FailureGroup]) -> list[FailureGroup]:
    """Biggest first, with leftovers at the end."""
    return sorted(groups, key=lambda group: (group.leftovers, -group.count, group.position))


def _exact_groups(status: str, causes: Iterable[tuple[str | None, int]]) -> Iterable[FailureGroup]:
    """To bound the memory used, causes beyond the first many are known only by their outline."""
    exact: dict[str, FailureGroup] = {}
    for cause, position in causes:
        cause = cause or "no reason given"
        if cause not in exact and len(exact) >= _MOST_EXACT:
            cause = _outline(cause)
            if cause not in exact and len(exact) >= 2 * _MOST_EXACT:
                cause = "other causes"
        if group := exact.get(cause):
            group.positions.append(position)
        else:
            exact[cause] = FailureGroup(status, cause, [position])
    return exact.values()


def _outline(cause: str) -> str:
    """The cause without its values, or an error without its message."""
    if error := _ERROR.match(cause):
        return error[1] + error[2]
    return _VALUE.sub(lambda found: _placeholder(found[0]), cause)


def _placeholder(value: str) -> str:
    if value[0] in "\"'":
        return '"…"'
    return "…" if value[0] in "[{" else "N"


def _merge_family(family: list[FailureGroup]) -> list[FailureGroup]:
    """Of groups with one outline, keep those that are a pattern by themselves, and merge the rest."""
    if len(family) == 1:
        return family
    if _ERROR.match(family[0].cause):
        return [_merged_by_words(family)]
    total = sum(group.count for group in family)
    kept: list[FailureGroup] = []
    rest: list[FailureGroup] = []
    for group in family:
        # Two labels confused twice is a pattern; the same two numbers twice among hundreds is chance.
        is_pattern = group.count > 1 and (group.count * 5 >= total or _LABEL_PAIR.search(group.cause))
        (kept if is_pattern else rest).append(group)
    if len(rest) <= 1 or (len(rest) <= 5 and all(_LABEL_PAIR.search(group.cause) for group in rest)):
        return family
    cause = f"{_shared_values([group.cause for group in rest])} (values vary)"
    return [*kept, FailureGroup(rest[0].status, cause, _positions(rest), leftovers=bool(kept))]


def _positions(groups: Sequence[FailureGroup]) -> list[int]:
    return [position for group in groups for position in group.positions]


def _shared_values(causes: Sequence[str]) -> str:
    """The outline of these causes, with each value that is the same in all of them."""
    # Splitting leaves the values at the odd places.
    first, *others = map(_VALUE.split, causes)
    if any(len(other) != len(first) for other in others):
        return _outline(causes[0])
    return "".join(
        _placeholder(piece) if place % 2 and any(other[place] != piece for other in others) else piece
        for place, piece in enumerate(first)
    )


def _merged_by_words(groups: Sequence[FailureGroup]) -> FailureGroup:
    """One group, named by those words of the first cause that every cause has."""
    first = groups[0]
    shared = set.intersection(*(set(group.cause.split()) for group in groups))
    runs = groupby(first.cause.split(), key=shared.__contains__)
    cause = " ".join(" ".join(words) if is_shared else "…" for is_shared, words in runs)
    return FailureGroup(first.status, f"{cause} (wording varies)", _positions(groups), example=first.cause)


def _merge_similar(groups: list[FailureGroup]) -> list[FailureGroup]:
    """Free-text reasons, such as a judge's, join the biggest group that shares half of their words."""
    alone: list[FailureGroup] = []
    similar: list[tuple[list[str], set[str], list[FailureGroup]]] = []
    for group in groups:
        scorers, reason = _SCORER.findall(group.cause), group.cause.partition(": ")[2]
        words = set(_WORD.findall(reason.removesuffix(" (values vary)").lower()))
        if len(words) < 4 or ", got " in reason or _ERROR.match(group.example or group.cause):
            alone.append(group)
            continue
        for their_scorers, their_words, members in similar:
            if their_scorers == scorers and len(words & their_words) * 2 >= len(words | their_words):
                members.append(group)
                break
        else:
            if len(similar) < _MOST_COMPARED:
                similar.append((scorers, words, [group]))
            else:
                alone.append(group)
    return alone + [_merged_by_words(members) if members[1:] else members[0] for _, _, members in similar]
