"""Metrics for a classifier, whose labels are `expected` and the output. `analysis` works them out."""

from typing import Any, Literal, TypedDict, Unpack, get_args

from mcp_evals.core.metric import Average, LabelSettings, Metric, MetricRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import listing, show


class LabelOptions(TypedDict, total=False):
    """The keywords that `f1`, `precision` and `recall` take besides `average` and `positive`."""

    name: str | None
    # Where the label is in a structured output, such as "label" or "a.b".
    on: str | None
    ignore_case: bool
    strip: bool


class _LabelMetric(Metric):
    def __init__(
        self,
        kind: Literal["f1", "precision", "recall"],
        average: Average | None,
        positive: Any,
        *,
        name: str | None = None,
        on: str | None = None,
        ignore_case: bool = False,
        strip: bool = False,
    ) -> None:
        if average not in (None, *get_args(Average)):
            raise UsageError(f"average must be one of {listing(get_args(Average))}, not {show(average)}.")
        if positive is not None and average not in (None, "binary"):
            raise UsageError(f'positive= scores one class, and average="{average}" all of them. Remove one.')
        if on is not None and not isinstance(on, str):
            raise UsageError(
                f'on= of a metric takes a name such as "label" or a path such as "a.b", not {show(on)}.'
            )
        self.name, self._kind = name or kind, kind
        self.settings = self._labels = LabelSettings(
            average=average, positive=to_plain(positive), on=on, ignore_case=ignore_case, strip=strip
        )

    def describe(self) -> MetricRecord:
        return {"kind": self._kind, "labels": self._labels}


def f1(average: Average | None = None, *, positive: Any = None, **options: Unpack[LabelOptions]) -> Metric:
    """The harmonic mean of precision and recall. A case whose task errored counts as wrong.

    `positive` names the class of a binary metric. Otherwise `average` is "macro" (each class counts alike),
    "weighted" (by its cases) or "micro". With neither, labels of true and false are binary, and others macro.
    """
    return _LabelMetric("f1", average, positive, **options)


def precision(
    average: Average | None = None, *, positive: Any = None, **options: Unpack[LabelOptions]
) -> Metric:
    """Of the cases given a label, the share that should have been. Its arguments are those of `f1`."""
    return _LabelMetric("precision", average, positive, **options)


def recall(
    average: Average | None = None, *, positive: Any = None, **options: Unpack[LabelOptions]
) -> Metric:
    """Of the cases that should be given a label, the share that were. Its arguments are those of `f1`."""
    return _LabelMetric("recall", average, positive, **options)
