"""The Levenshtein distance between two texts."""

from mcp_evals.support.delegation import delegated

# Up to this length, plain Python is quicker than a call to another process.
_SHORT = 200


def edit_distance(first: str, second: str) -> int:
    """The fewest insertions, deletions and substitutions that turn one text into the other."""
    if first == second:
        return 0
    if max(len(first), len(second)) > _SHORT:
        return _by_rapidfuzz(first, second)
    return _bit_parallel(first, second) if len(first) >= len(second) else _bit_parallel(second, first)


@delegated()
def _by_rapidfuzz(first: str, second: str) -> int:
    from rapidfuzz.distance.Levenshtein import distance

    return distance(first, second)


def _bit_parallel(longer: str, shorter: str) -> int:
    """Myers 1999. A column of the usual table is kept as the rows in which it rises and falls by one."""
    places: dict[str, int] = {}
    for place, letter in enumerate(longer):
        places[letter] = places.get(letter, 0) | 1 << place
    every_row = (1 << len(longer)) - 1
    rises, falls = every_row, 0
    for letter in shorter:
        matches = places.get(letter, 0)
        same_as_diagonal = (((matches & rises) + rises) ^ rises) | matches | falls
        rises_across = (falls | ~(same_as_diagonal | rises)) << 1 | 1
        falls_across = (rises & same_as_diagonal) << 1
        rises = (falls_across | ~(same_as_diagonal | rises_across)) & every_row
        falls = rises_across & same_as_diagonal & every_row
    return len(shorter) + rises.bit_count() - falls.bit_count()
