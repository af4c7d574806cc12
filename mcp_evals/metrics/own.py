"""Options for a user's own metric."""

from collections.abc import Callable
from typing import Any

from mcp_evals.core.metric import Metric, OwnMetric


def custom(function: Callable[..., Any], *, name: str | None = None, lower_is_better: bool = False) -> Metric:
    """Give a function over all cases another name, or say that it measures an error.

    The function takes `(expected, outputs)` as two lists, like scikit-learn's, or one list of `cases`.
    Without these options, it can go into `metrics=` as it is.
    """
    return OwnMetric(function, name=name, lower_is_better=lower_is_better)
