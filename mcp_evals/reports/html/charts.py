"""Where the marks of a chart go. Positions are percentages, so that a chart takes any width."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from mcp_evals.json_models.comparison import ScorerChange


@dataclass
class Scale:
    """Calling it gives a value's place from the left, and `down` its place from the top."""

    low: float
    high: float

    def __call__(self, value: float) -> float:
        return round((value - self.low) / (self.high - self.low) * 100, 2)

    def down(self, value: float) -> float:
        return round(100 - self(value), 2)

    @property
    def ticks(self) -> list[float]:
        return [self.low, (self.low + self.high) / 2, self.high]


def score_scale(intervals: Iterable[Sequence[float] | None]) -> Scale:
    """Whole tenths around the intervals."""
    bounds = [bound for interval in intervals if interval for bound in interval] or [0, 1]
    low = math.floor(min(bounds) * 10) / 10
    if low == max(bounds) == 1:
        low = 0.9
    return Scale(low, max(math.ceil(max(bounds) * 10) / 10, low + 0.1))


def amount_scale(amounts: Iterable[float | None]) -> Scale:
    """From 0 to a little over the largest."""
    return Scale(0, max((amount or 0 for amount in amounts), default=0) * 1.1 or 1)


def change_scale(changes: Iterable[ScorerChange]) -> Scale:
    """With no change in the middle, and room for every interval."""
    reach = max((abs(bound) for change in changes for bound in change.ci or ()), default=0)
    reach = math.ceil(reach * 21) / 20 or 0.05
    return Scale(-reach, reach)


def trend(points: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """For points with a `mean` and a `ci`: their scale, their places, the line and the band."""
    scale = score_scale(point["ci"] for point in points)
    placed = [
        {
            **point,
            "x": round(place / (len(points) - 1) * 100, 2) if points[1:] else 50,
            "y": scale.down(point["mean"]),
            "top": scale.down(point["ci"][1]),
            "bottom": scale.down(point["ci"][0]),
        }
        for place, point in enumerate(points)
    ]

    def outline(height: str, step: int = 1) -> str:
        return " ".join(f"{point['x']},{point[height]}" for point in placed[::step])

    return {
        "scale": scale,
        "points": placed,
        "line": outline("y"),
        "band": f"{outline('top')} {outline('bottom', -1)}",
    }


def timeline(spans: Sequence[Mapping[str, Any]]) -> dict[str, tuple[float, float]]:
    """Each span's start and width, by id."""
    starts = [
        datetime.fromisoformat(at).timestamp() if isinstance(at := span["started_at"], str) else at
        for span in spans
    ]
    scale = Scale(
        min(starts), max(start + span["duration_s"] for start, span in zip(starts, spans, strict=True)) + 1e-6
    )
    return {
        span["id"]: (min(scale(start), 99.5), max(scale(start + span["duration_s"]) - scale(start), 0.5))
        for start, span in zip(starts, spans, strict=True)
    }
