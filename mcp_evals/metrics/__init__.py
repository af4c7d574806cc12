"""Figures over all of a run's cases, for `Eval(metrics=[...])`.

A scorer judges one case, and a run reports its mean. F1 is no such mean, so it is a metric.
"""

from mcp_evals.metrics.labels import f1, precision, recall
from mcp_evals.metrics.own import custom

__all__ = ["custom", "f1", "precision", "recall"]
