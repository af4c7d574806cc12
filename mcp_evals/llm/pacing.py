"""When the next request to an endpoint may go."""

import asyncio
import math
import random
import re
import time
from dataclasses import dataclass

from mcp_evals.core.context import off_the_clock
from mcp_evals.llm.errors import FailedRequest

LONGEST_WAIT_S = 300
# Gemini states the wait in a field of the error. OpenAI and Groq state it in the message.
_WAIT_FIELD = re.compile(r"retryDelay\W{1,8}(?P<seconds>\d+(?:\.\d+)?)s")
_WAIT_SENTENCE = re.compile(r"(?:try again|retry) in (?:(?P<minutes>\d+)m)?(?P<seconds>\d+(?:\.\d+)?)s\b")


@dataclass
class Pace:
    """What calls to one endpoint have learnt. It is used only on the event loop of `dispatch`."""

    # Whether anything has answered at that address, and whether any call there has succeeded.
    reached: bool = False
    succeeded: bool = False
    _paused_until: float = 0.0
    _next_turn: float = 0.0

    def pause(self, seconds: float) -> None:
        """Hold back every call for this long."""
        self._paused_until = max(self._paused_until, time.monotonic() + seconds)

    async def turn(self, requests_per_minute: float | None) -> None:
        """Wait until a call may go."""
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
    """Sleep, without it counting against the trial's timeout."""
    if seconds > 0:
        with off_the_clock():
            await asyncio.sleep(seconds)


def backoff(attempt: int) -> float:
    """An exponential delay with jitter, for a server that asks for none."""
    return min(0.25 * 2.0**attempt, 30) * random.uniform(1, 1.5)


def wait_asked_for(failure: FailedRequest) -> float | None:
    """The seconds that the server asks us to wait, in a header or in its body."""
    asked = _wait_in_headers(failure.headers)
    if math.isfinite(asked):
        return max(asked, 0)
    if found := _WAIT_FIELD.search(failure.body) or _WAIT_SENTENCE.search(failure.body):
        return 60 * float(found.groupdict().get("minutes") or 0) + float(found["seconds"])
    return None


def _wait_in_headers(headers: dict[str, str]) -> float:
    try:
        if "retry-after-ms" in headers:
            return float(headers["retry-after-ms"]) / 1000
        if ":" in headers["retry-after"]:
            from email.utils import parsedate_to_datetime

            return parsedate_to_datetime(headers["retry-after"]).timestamp() - time.time()
        return float(headers["retry-after"])
    except (KeyError, ValueError):
        return math.nan
