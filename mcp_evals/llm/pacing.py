"""When the next request to an endpoint may go."""

import asyncio
import math
import random
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime

from mcp_evals.core.context import off_the_clock

LONGEST_WAIT_S = 300


@dataclass
class Pace:
    """Shared by all calls to one endpoint, and used only on the event loop of `dispatch`."""

    reached: bool = False
    # Parameters that each model has been found to refuse.
    refused: dict[str, set[str]] = field(default_factory=dict)
    _paused_until: float = 0.0
    _next_turn: float = 0.0

    def pause(self, seconds: float) -> None:
        self._paused_until = max(self._paused_until, time.monotonic() + seconds)

    async def turn(self, requests_per_minute: float | None) -> None:
        while True:
            if (left := self._paused_until - time.monotonic()) > 0:
                # Jitter keeps the waiting calls from all arriving at once.
                await wait(left + random.uniform(0, min(left / 4, 1)))
                continue
            if requests_per_minute:
                mine = max(self._next_turn, time.monotonic())
                self._next_turn = mine + 60 / requests_per_minute
                await wait(mine - time.monotonic())
            if self._paused_until <= time.monotonic():
                return


async def wait(seconds: float) -> None:
    if seconds > 0:
        with off_the_clock():
            await asyncio.sleep(seconds)


def retry_delay(attempt: int, headers: Mapping[str, str]) -> float:
    """What the server asks for, or else an exponential delay with jitter."""
    try:
        if "retry-after-ms" in headers:
            asked = float(headers["retry-after-ms"]) / 1000
        elif ":" in headers["retry-after"]:
            asked = parsedate_to_datetime(headers["retry-after"]).timestamp() - time.time()
        else:
            asked = float(headers["retry-after"])
    except (KeyError, ValueError):
        asked = math.nan
    return max(asked, 0) if math.isfinite(asked) else min(0.25 * 2.0**attempt, 30) * random.uniform(1, 1.5)
