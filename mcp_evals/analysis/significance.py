"""Two-sided tests of whether a difference is more than noise. The same input always gives the same answer."""

import math
import random
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from operator import getitem

from mcp_evals.analysis.intervals import Z

ALPHA = 0.05
# Sums of floats that differ by less than this are the same sum.
TOLERANCE = 1e-9

_EXACT_UP_TO = 24
_SAMPLED_UP_TO = 1000
_RESAMPLES = 9999


def mcnemar(improved: int, regressed: int) -> float:
    """The exact McNemar test: a binomial test on the cases that changed."""
    n, fewer = improved + regressed, min(improved, regressed)
    if improved == regressed:
        return 1.0
    term = math.comb(n, fewer) / 2**n if n < 1000 else math.exp(_log_choose(n, fewer) - n * math.log(2))
    tail = 0.0
    for k in range(fewer, -1, -1):
        tail += term
        term *= k / (n - k + 1)
        if term <= tail * 1e-17:
            break
    return min(1.0, 2 * tail)


def paired_permutation(differences: Iterable[float]) -> float:
    """The chance of a sum this far from zero if each difference were as likely to have the other sign.

    Exact up to 24 changed cases, sampled up to 1,000, and by its normal limit beyond.
    """
    changed = sorted(value for value in differences if abs(value) > TOLERANCE)
    sizes, observed = [abs(value) for value in changed], abs(math.fsum(changed)) - TOLERANCE
    if observed <= 0:
        return 1.0
    if max(sizes) - min(sizes) < TOLERANCE:
        improved = sum(value > 0 for value in changed)
        return mcnemar(improved, len(changed) - improved)
    if len(sizes) <= _EXACT_UP_TO:
        left, right = _signed_sums(sizes[::2]), sorted(_signed_sums(sizes[1::2]))
        reaching = sum(len(right) - bisect_left(right, observed - total) for total in left)
        return min(1.0, 2 * reaching / (len(left) * len(right)))
    if len(sizes) > _SAMPLED_UP_TO:
        return math.erfc(observed / math.sqrt(2 * math.fsum(size * size for size in sizes)))
    # One random byte picks the signs of eight differences from a table of their sums.
    padded = sizes + [0.0] * (-len(sizes) % 8)
    tables = [_signed_sums(padded[start : start + 8]) for start in range(0, len(padded), 8)]
    draw = random.Random(0).randbytes
    extreme = sum(abs(sum(map(getitem, tables, draw(len(tables))))) >= observed for _ in range(_RESAMPLES))
    return (extreme + 1) / (_RESAMPLES + 1)


def lopsided(differences: Sequence[float]) -> float:
    """A score test for paired differences whose two sides are means of unequal numbers of trials.

    Such differences are skewed when nothing has changed: many small ones go one way, and a few large ones the
    other. This allows for large ones that happened not to occur, as `intervals.mean_interval` does.
    """
    side = math.copysign(1, math.fsum(differences))
    scaled = [(1 + side * value) / 2 for value in differences]
    first, second = (math.fsum(value**power for value in scaled) / len(scaled) for power in (1, 2))
    variance = (second / first - 0.5) / 2
    return math.erfc((first - 0.5) * math.sqrt(len(scaled) / variance / 2)) if variance > TOLERANCE else 1.0


def _signed_sums(sizes: Sequence[float]) -> list[float]:
    sums = [0.0]
    for size in sizes:
        sums = [total + size for total in sums] + [total - size for total in sums]
    return sums


def fisher(passed_a: int, n_a: int, passed_b: int, n_b: int) -> float:
    """Fisher's exact test for two independent pass rates."""
    passed = passed_a + passed_b

    def chance(k: int) -> float:
        return _log_choose(n_a, k) + _log_choose(n_b, passed - k) - _log_choose(n_a + n_b, passed)

    tables = map(chance, range(max(0, passed - n_b), min(n_a, passed) + 1))
    observed = chance(passed_a) + 1e-7
    return min(1.0, math.fsum(math.exp(table) for table in tables if table <= observed))


def unpaired_permutation(before: Sequence[float], after: Sequence[float]) -> float:
    """The chance of a gap this wide between two means if the cases were dealt between them at random."""
    if set(before) | set(after) <= {0.0, 1.0}:
        return fisher(round(sum(before)), len(before), round(sum(after)), len(after))
    pool, small = sorted([*before, *after]), min(before, after, key=len)
    n, k, centre = len(pool), len(small), math.fsum(pool) / len(pool)
    observed = abs(math.fsum(small) - k * centre) - TOLERANCE
    if observed <= 0:
        return 1.0
    if k > 100:
        variance = k * (n - k) / (n * (n - 1)) * math.fsum((value - centre) ** 2 for value in pool)
        return math.erfc(observed / math.sqrt(2 * variance))
    deal = random.Random(0).sample
    extreme = sum(abs(sum(deal(pool, k)) - k * centre) >= observed for _ in range(_RESAMPLES))
    return (extreme + 1) / (_RESAMPLES + 1)


def holm(p_values: Mapping[str, float]) -> dict[str, float]:
    """Holm 1979: adjusted so that the chance of any false alarm among them stays at ALPHA."""
    adjusted, floor = {}, 0.0
    for rank, name in enumerate(sorted(p_values, key=p_values.__getitem__)):
        floor = adjusted[name] = max(floor, min(1.0, p_values[name] * (len(p_values) - rank)))
    return adjusted


def cases_needed(effect: float, variance: float, power: float = 0.8, alpha: float = ALPHA) -> int:
    """The sample-size formula of Miller 2024, where `variance` is that of a case's paired difference."""
    return math.ceil(_standard_errors(power, alpha) ** 2 * variance / effect**2)


def detectable_effect(cases: int, variance: float, power: float = 0.8) -> float:
    """The smallest change that this many cases would show: `cases_needed` the other way round."""
    return _standard_errors(power, ALPHA) * math.sqrt(variance / cases)


def _standard_errors(power: float, alpha: float) -> float:
    """How many standard errors a change must measure. The usual case spares a slow import."""
    if (power, alpha) == (0.8, ALPHA):
        return Z + 0.8416212335729143
    from statistics import NormalDist

    return NormalDist().inv_cdf(1 - alpha / 2) + NormalDist().inv_cdf(power)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
