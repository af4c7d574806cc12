"""95% intervals for means of bounded scores, and for differences between them."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence

Z = 1.959963984540054
Interval = tuple[float, float]
# How many cases have each value. Pass/fail scores fit in two entries however many cases there are.
Tally = Mapping[float, int]


def mean(tally: Tally) -> float:
    """The mean of the values, each as often as it was counted."""
    return math.fsum(value * count for value, count in tally.items()) / sum(tally.values())


def quantile(tally: Tally, share: float) -> float:
    """Interpolated between neighbours, as NumPy does by default."""
    rank = share * (sum(tally.values()) - 1)
    seen, below = 0, None
    for value in sorted(tally):
        seen += tally[value]
        if below is None and seen > math.floor(rank):
            below = value
        if below is not None and seen > math.ceil(rank):
            return below + (value - below) * (rank - math.floor(rank))
    raise ValueError("an empty tally has no quantile")


def wilson(share: float, n: float) -> Interval:
    """Wilson 1927, which Bowyer et al. 2025 recommend over the normal approximation for small evals."""
    centre = share + Z * Z / (2 * n)
    spread = Z * math.sqrt(max(share * (1 - share), 0) / n + Z * Z / (4 * n * n))
    low, high = ((centre + side * spread) / (1 + Z * Z / n) for side in (-1, 1))
    return (0.0 if share <= 0 else max(low, 0.0), 1.0 if share >= 1 else min(high, 1.0))


def mean_interval(tally: Tally, effective_n: float | None = None) -> Interval:
    """A score interval for values from 0 to 1. On pass/fail values it is exactly Wilson's.

    Each bound is the mean at which the sample, mixed with unseen cases at that end of the scale, would
    be just rejected. So it stays inside 0 to 1, allows for a rare bad case, and never has zero width.
    """
    n = effective_n or sum(tally.values())
    mirrored: Counter[float] = Counter()
    for value, count in tally.items():
        mirrored[1 - value] += count
    return _lower_bound(tally, n), 1 - _lower_bound(mirrored, n)


def _lower_bound(tally: Tally, n: float) -> float:
    first = mean(tally)
    second = math.fsum(value * value * count for value, count in tally.items()) / sum(tally.values())
    if second <= 0:
        return 0.0
    # The variance of that mixture is mean * (scale - mean): a pass/fail score whose pass is worth `scale`.
    scale = second / first
    return scale * wilson(first / scale, n)[0]


def difference_interval(differences: Tally, effective_n: float | None = None) -> Interval:
    """The same interval for paired differences, on a scale half as wide again as the largest one seen."""
    reach = min(1.0, 1.5 * max(map(abs, differences))) or 1.0
    scaled: Counter[float] = Counter()
    for value, count in differences.items():
        scaled[(value / reach + 1) / 2] += count
    low, high = mean_interval(scaled, effective_n)
    return (2 * low - 1) * reach, (2 * high - 1) * reach


def unpaired_interval(
    before: Tally, after: Tally, effective_before: float | None = None, effective_after: float | None = None
) -> Interval:
    """Newcombe 1998: the difference of two independent means, from each one's own interval."""
    low_a, high_a = mean_interval(before, effective_before)
    low_b, high_b = mean_interval(after, effective_after)
    a, b = mean(before), mean(after)
    return b - a - math.hypot(b - low_b, high_a - a), b - a + math.hypot(high_b - b, a - low_a)


def effective_size(values: Sequence[float], clusters: Sequence[Hashable]) -> float:
    """How many independent cases clustered ones are worth.

    The clustered standard error is that of Miller 2024 (arXiv 2411.00640); the allowance for having few
    clusters is that of Korn and Graubard 1998.
    """
    n, centre = len(values), math.fsum(values) / len(values)
    sums: dict[Hashable, float] = defaultdict(float)
    for value, cluster in zip(values, clusters, strict=True):
        sums[cluster] += value - centre
    count, independent = len(sums), math.fsum((value - centre) ** 2 for value in values)
    if count in (1, n) or independent < 1e-12:
        return count
    clustered = math.fsum(total * total for total in sums.values()) * count / (count - 1)
    design_effect = max(clustered / independent, 1.0)
    return max(n / design_effect * (Z / t_quantile(count - 1)) ** 2, 1.0)


def t_quantile(degrees: int) -> float:
    """Student's t at 97.5%: tabled where the Cornish-Fisher expansion is poor."""
    if degrees <= 4:
        return (12.706205, 4.302653, 3.182446, 2.776445)[degrees - 1]
    terms = (
        (Z**3 + Z) / 4,
        (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96,
        (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384,
    )
    return Z + sum(term / degrees**power for power, term in enumerate(terms, 1))
