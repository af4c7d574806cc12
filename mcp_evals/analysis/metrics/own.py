"""The interval and the paired test of a user's own metric, from the values that a worker stored."""

import math
from collections import Counter

from mcp_evals.analysis import significance
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.intervals import Z
from mcp_evals.analysis.metrics import jackknife
from mcp_evals.analysis.metrics.jackknife import Estimate, LeftOut
from mcp_evals.analysis.significance import TOLERANCE
from mcp_evals.core.metric import OwnResult


def _half_width(left_out: LeftOut) -> float:
    return Z * math.sqrt(jackknife.variance(left_out) * jackknife.allowance(sum(left_out.values())))


def estimate(result: OwnResult, *, lower_is_better: bool) -> Estimate:
    """Its range is not known, so a figure that looks like a share gets the wider of two intervals."""
    value, left_out = result["value"], Counter(result["without_each_group"])
    half_width, shift = _half_width(left_out), -jackknife.bias(value, left_out)
    low, high = value - half_width + min(shift, 0), value + half_width + max(shift, 0)
    seen = [value, *left_out]
    if min(seen) >= 0 and max(seen) <= 1:
        share = jackknife.share_interval(value, (half_width / Z) ** 2, result["units"])
        low, high = min(low, share[0]), max(high, share[1])
    # A score does not pass 1, and an error does not fall below 0.
    if lower_is_better and min(seen) >= 0:
        low = max(low, 0.0)
    elif not lower_is_better and max(seen) <= 1:
        high = min(high, 1.0)
    return Estimate(value, (low, high), result["cases"])


def paired(before: OwnResult, after: OwnResult) -> Difference:
    """The change between two runs of the same cases: a permutation test over the groups that differ."""
    delta = after["value"] - before["value"]
    without = [b - a for a, b in zip(before["without_each_group"], after["without_each_group"], strict=True)]
    left_out = Counter(without)
    contributions = jackknife.contributions(delta, left_out)
    hashes = zip(before["group_hashes"], after["group_hashes"], strict=True)
    effects = [contributions[value] for value, (old, new) in zip(without, hashes, strict=True) if old != new]
    improved = sum(effect > 0 for effect in effects)
    regressed = sum(effect < 0 for effect in effects)
    if len(without) == after["units"] or not (improved or regressed):
        ci = jackknife.change_interval(delta, left_out, after["units"])
    else:
        ci = (delta - _half_width(left_out), delta + _half_width(left_out))
    return Difference(
        n=after["cases"],
        baseline=before["value"],
        candidate=after["value"],
        delta=delta,
        ci=ci,
        test="permutation",
        p_value=significance.paired_permutation(effects) if math.fsum(effects) * delta > 0 else 1.0,
        improved=improved,
        regressed=regressed,
        verdict="inconclusive" if improved or regressed or abs(delta) > TOLERANCE else "identical",
        noise=after["cases"] * math.fsum(effect * effect for effect in effects) / len(without) ** 2,
    )
