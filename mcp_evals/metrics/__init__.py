"""Figures over all of a run's cases, for `Eval(metrics=[...])`.

A scorer judges one case, and a run reports its mean. F1 is no such mean, so it is a metric.
"""

from collections.abc import Callable
from typing import Any

from mcp_evals.core.metric import Metric, OwnMetric
from mcp_evals.metrics.labels import f1, precision, recall

__all__ = ["custom", "f1", "precision", "recall"]


def custom(function: Callable[..., Any], *, name: str | None = None, lower_is_better: bool = False) -> Metric:
    """Give a function over all cases another name, or say that it measures an error.

    The function takes `(expected, outputs)` as two lists, like scikit-learn's, or one list of `cases`.
    Without these options, it can go into `metrics=` as it is.
    """
    return OwnMetric(function, name=name, lower_is_better=lower_is_better)
