"""The order of a sweep's runs, and how each stands against the best."""

import math
from typing import Literal

from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.significance import ALPHA
from mcp_evals.json_models.comparison import SweepRow


def place(row: SweepRow, most_scored: int, *, lower_is_better: bool) -> tuple[bool, float, float]:
    """Sorts the best first, and the cheaper of two that score alike. A score that is missing counts as 0."""
    mean = row.mean or 0
    figure = mean if lower_is_better else -mean * row.scored / max(most_scored, 1)
    return row.standing == "unranked", figure, row.cost_usd or 0


def standing(against_best: Difference, runs_ranked: int) -> tuple[float, Literal["worse", "tied"]]:
    """The best was picked after the fact, so the p-value is corrected for every pair that the sweep has."""
    p_adjusted = min(against_best.p_value * math.comb(runs_ranked, 2), 1.0)
    return p_adjusted, "worse" if p_adjusted < ALPHA and against_best.gain < 0 else "tied"
