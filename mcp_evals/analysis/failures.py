"""Groups the cases that did not pass by their cause."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_VARYING = re.compile(
    rf"{_QUOTED}|(?<!\w)'[^']*'|\[[^\[\]]*\]|[\[{{].*?[\]}}…](?=, got|$)|"
    r"(?<![\w.])-?\d[\d,]*(?:[./]\d+)?(?<!,)…?"
)
_LABEL_PAIR = re.compile(r'expected "[^"]{0,60}", got "[^"]{0,60}"$')
_ERROR = re.compile(r"^((?:[^:]+: )?[\w.]+)(?: .*)?( at \S+:\d+)$", re.DOTALL)
_WORD = re.compile(r"[^\W\d]{3,}")
_SIMILAR = " (and similar)"
_MOST_EXACT = 20_000
_MOST_COMPARED = 300


@dataclass
class Group:
    status: str
    cause: str
    count: int
    position: int  # of the first case, which serves as the example
    leftovers: bool = False


def group_failures(status: str, causes: Iterable[tuple[str | None, int]]) -> list[Group]:
    """Groups of (cause, position), biggest first.

    A cause that recurs word for word is a group. The rest are merged where they differ only in values
    or in an exception's message, and then where they share most of their words.
    """
    exact: dict[str, Group] = {}
    for cause, position in causes:
        cause = cause or "no reason given"
        if cause not in exact and len(exact) >= _MOST_EXACT:
            cause = (
                _outline(cause)
                if len(exact) < 2 * _MOST_EXACT or _outline(cause) in exact
                else "other causes"
            )
        if group := exact.get(cause):
            group.count += 1
        else:
            exact[cause] = Group(status, cause, 1, position)
    families: dict[str, list[Group]] = defaultdict(list)
    for group in exact.values():
        families[_outline(group.cause)].append(group)
    groups = [group for family in families.values() for group in _split(family)]
    return by_size(_merge_similar(by_size(groups)))


def by_size(groups: Iterable[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: (group.leftovers, -group.count, group.position))


def _outline(cause: str) -> str:
    if error := _ERROR.match(cause):
        return error[1] + error[2]
    return _VARYING.sub(
        lambda found: '"…"' if found[0][0] in "\"'" else "…" if found[0][0] in "[{" else "N", cause
    )


def _split(family: list[Group]) -> list[Group]:
    total = sum(group.count for group in family)
    if len(family) == 1:
        return family
    if _ERROR.match(family[0].cause):
        return [Group(family[0].status, family[0].cause + _SIMILAR, total, family[0].position)]
    # Two labels confused twice is a pattern; the same two numbers twice among hundreds is chance.
    kept: list[Group] = []
    rest: list[Group] = []
    for group in family:
        pattern = group.count > 1 and (group.count * 5 >= total or _LABEL_PAIR.search(group.cause))
        (kept if pattern else rest).append(group)
    if len(rest) <= 1 or (len(rest) <= 5 and all(_LABEL_PAIR.search(group.cause) for group in rest)):
        return family
    count = sum(group.count for group in rest)
    return [
        *kept,
        Group(rest[0].status, rest[0].cause + _SIMILAR, count, rest[0].position, leftovers=bool(kept)),
    ]


def _merge_similar(groups: list[Group]) -> list[Group]:
    """Free-text reasons, such as a judge's, join the biggest group that shares half of their words."""
    merged: list[Group] = []
    heads: list[tuple[str, set[str], Group]] = []
    for group in groups:
        cause = group.cause.removesuffix(_SIMILAR)
        scorer, _, reason = cause.partition(": ")
        words = set(_WORD.findall(reason.lower()))
        if len(words) >= 4 and ", got " not in reason and not _ERROR.match(cause):
            alike = (
                head for name, theirs, head in heads if name == scorer and _overlap(words, theirs) >= 0.5
            )
            if head := next(alike, None):
                head.count += group.count
                head.cause = head.cause.removesuffix(_SIMILAR) + _SIMILAR
                continue
            if len(heads) < _MOST_COMPARED:
                heads.append((scorer, words, group))
        merged.append(group)
    return merged


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / len(first | second)
