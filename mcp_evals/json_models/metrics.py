"""A figure over all of a run's cases."""

from mcp_evals.json_models.base import JsonModel


class MetricStats(JsonModel):
    """With an `error`, which says why, it has no value."""

    value: float | None = None
    ci: tuple[float, float] | None = None
    cases: int = 0
    error: str | None = None
    lower_is_better: bool = False
