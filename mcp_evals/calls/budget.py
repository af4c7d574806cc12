"""Holds the calls that are under way against a run's budget, before their cost is known.

A call starts only while the money spent, and what the calls under way may still cost, leave something over.
Otherwise it waits for them, since they may well turn out cheaper.
"""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from mcp_evals.calls.catalog import model_facts
from mcp_evals.calls.model_call import rough_tokens
from mcp_evals.calls.prices import price_of
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.context import RunContext, current_trial, off_the_clock

_POLL_S = 0.01
# For how long a call waits for one that only its own trial or thread could bring to an end.
_PATIENCE_S = 3
_LONGEST_REPLY_TOKENS = 16_000


class _Account:
    def __init__(self) -> None:
        # Reentrant, since the garbage collector may end a stream at any moment.
        self.lock = threading.RLock()
        self.under_way: set[Reservation] = set()
        # By model: the most that one call has cost, and the longest reply.
        self.dearest: dict[str, float] = {}
        self.longest: dict[str, int] = {}


class Reservation:
    """One call's place in the budget, from before it is sent until it has been charged."""

    def __init__(self, run: RunContext, model: str, host: str | None, request: Any) -> None:
        self._run = run
        self._model = model
        self._host = host
        self._account: _Account = run.shared.setdefault(_Account, _Account())
        self._input_tokens = rough_tokens(request)
        self._trial = current_trial()
        self._thread = threading.get_ident()
        self._active_at = time.monotonic()
        self._has_reply = False
        self._usd = 0.0

    def wait(self) -> None:
        """Until the call may start, or the budget is spent."""
        for _ in self._turns(lambda other: other._thread == self._thread):
            time.sleep(_POLL_S)

    async def wait_async(self, sleep: Callable[[float], Any]) -> None:
        """As `wait`, with the `sleep` of the caller's event loop."""
        for _ in self._turns(lambda other: False):
            await sleep(_POLL_S)

    def _turns(self, is_held_up_by_us: Callable[["Reservation"], bool]) -> Iterator[None]:
        if not self._take(is_held_up_by_us):
            with off_the_clock():
                while not self._take(is_held_up_by_us):
                    yield

    def _take(self, is_held_up_by_us: Callable[["Reservation"], bool]) -> bool:
        run, now = self._run, time.monotonic()
        if run.halted or run.over_budget:
            return True
        with self._account.lock:
            # A trial may open a stream, and read it only after its next call.
            held = sum(
                other._usd
                for other in self._account.under_way.copy()
                if now - other._active_at < _PATIENCE_S
                or not (is_held_up_by_us(other) or other._may_be_left_unread(self))
            )
            if held and held * run.workers >= run.budget_left:
                return False
            self._usd, self._active_at = self._expected_usd(), now
            self._account.under_way.add(self)
        return True

    def _may_be_left_unread(self, waiting: "Reservation") -> bool:
        has_lost_its_trial = self._trial is not None and self._trial.has_ended
        return has_lost_its_trial or (self._has_reply and self._trial in (waiting._trial, None))

    def _expected_usd(self) -> float:
        """Until a call to the model has ended, its reply may be as long as the model allows."""
        output = self._account.longest.get(self._model)
        if output is None:
            output = model_facts(self._model).get("max_output_tokens") or _LONGEST_REPLY_TOKENS
        price = price_of(self._model, Tokens(self._input_tokens, output), self._run.settings, host=self._host)
        if price is None and self._model not in self._account.dearest:
            # Only its reply can tell what a deployment or a router costs, so one goes first.
            return self._run.budget_left
        return max(price.usd if price else 0, self._account.dearest.get(self._model, 0))

    def note_progress(self) -> None:
        """A part of the reply has arrived."""
        self._has_reply, self._active_at = True, time.monotonic()

    def release(self, billed_model: str, used: CallUsage | None) -> None:
        """Once the call has been charged, or has failed."""
        account = self._account
        price = used and price_of(billed_model, used, self._run.settings, host=self._host)
        with account.lock:
            account.under_way.discard(self)
            if used and price:
                account.dearest[self._model] = max(account.dearest.get(self._model, 0), price.usd)
                account.longest[self._model] = max(account.longest.get(self._model, 0), used.all_output)
