"""How well a judge's verdicts agree with labels."""

from collections.abc import Sequence


def cohens_kappa(pairs: Sequence[tuple[bool, bool]]) -> float | None:
    """Cohen 1960: agreement beyond what the two pass rates would give by chance.

    None if chance alone agrees always.
    """
    n = len(pairs)
    first, second = (sum(pair[side] for pair in pairs) / n for side in (0, 1))
    by_chance = first * second + (1 - first) * (1 - second)
    observed = sum(a == b for a, b in pairs) / n
    return (observed - by_chance) / (1 - by_chance) if by_chance < 1 else None
