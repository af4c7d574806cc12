"""A call to a model from its start to its end: gathers the reply, charges for it and reports its span."""

import contextvars
import functools
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from typing import ParamSpec, TypeVar

from mcp_evals.calls import model_call
from mcp_evals.calls.billing import billed_model, charge, charge_unfinished, least_cost
from mcp_evals.calls.formats.base import WireFormat, error_message
from mcp_evals.calls.messages import Body
from mcp_evals.calls.model_call import ModelCall, rough_tokens
from mcp_evals.calls.prices import price_of
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.streams import json_object
from mcp_evals.calls.usage import Tokens
from mcp_evals.core.context import (
    ROLE,
    RUN,
    RunContext,
    add_usage,
    current_role,
    current_run,
    current_trial,
    note_model_outcome,
)
from mcp_evals.core.counted_calls import CountedCall
from mcp_evals.core.outages import is_outage, is_outage_status
from mcp_evals.core.unseen_calls import unseen_usage
from mcp_evals.prompts.links import prompts_in
from mcp_evals.support.text import shorten

P = ParamSpec("P")
Value = TypeVar("Value")


def never_fails_the_call(function: Callable[P, Value]) -> Callable[P, Value | None]:
    """A fault of ours becomes a warning, and the function gives None."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> Value | None:
        try:
            return function(*args, **kwargs)
        except Exception as problem:
            message = f"A model call could not be metered: {type(problem).__name__}: {problem}"
            add_usage(unseen_usage("calls that could not be metered"))
            warn = run.warn if (run := current_run()) else logging.getLogger("mcp_evals").warning
            warn(shorten(message, 300))
            return None

    return guarded


class WatchedCall:
    """Whoever sees the reply calls `responded`, then `received` with each chunk, then `ended` or `finish`."""

    # Set by whatever carries the reply's body. Each reads on for a moment after the application has stopped.
    read_on: Callable[[], bool] | None = None
    read_on_async: Callable[[], Awaitable[None]] | None = None
    # The application's own mock or cache gave the reply, so nothing was paid.
    is_mocked = False
    # It is a stream whose usage nobody asked for.
    expects_no_usage = False

    def __init__(
        self, run: RunContext | None, wire: WireFormat, request: Body, model: str | None, host: str | None
    ) -> None:
        self.run = run
        self.trial = current_trial()
        self.role = current_role()
        self.wire = wire
        self.provider = wire.provider
        self.request = request
        self.model = model
        self.host = host
        self.status: int | None = None
        self.started_at = time.time()
        self.counted = CountedCall(self.started_at, models=(model or "",))
        self._chunks: list[bytes] = []
        self._decompress: Callable[[bytes], bytes] | None = None
        self._reply: Reply | None = None
        self._unfinished = threading.Lock()
        # A stream may end in another thread or step than the one that began it.
        self._context = contextvars.copy_context()

    def responded(self, status: int, decompress: Callable[[bytes], bytes] | None = None) -> None:
        self.status, self._decompress = status, decompress
        note_model_outcome(was_down=is_outage_status(status))
        if self.trial:
            self.trial.note_open_call(self)

    @property
    def has_finished(self) -> bool:
        return self._unfinished.locked()

    @property
    def was_answered(self) -> bool:
        return self.status is not None and self.status < 300

    def received(self, chunk: bytes) -> bytes:
        """What the application is to get of this chunk."""
        if not self.has_finished:
            self._chunks.append(chunk)
            self._reply = None
        return chunk

    def ended(self) -> bytes:
        """The body has arrived whole. Returns what the application is still to get."""
        self.finish(is_at_end=True)
        return b""

    def awaits_more(self) -> bool:
        """Whether reading on could still tell what the call cost."""
        return self.run is not None and not self.has_finished and not self.reply().is_whole

    def body(self) -> bytes:
        raw = b"".join(self._chunks)
        return self._decompress(raw) if self._decompress else raw

    def reply(self) -> Reply:
        """A reply that cannot be read has an unknown cost, like one that broke off."""
        if self._reply is not None:
            return self._reply
        try:
            reply = self._read()
        except Exception as problem:
            reply = Reply.unread(f"The reply could not be read: {type(problem).__name__}: {problem}")
        self._reply = reply
        return reply

    def _read(self) -> Reply:
        if self.was_answered or self.status is None:
            return self.wire.read_bytes(self.body())
        body = self.body()
        error = (json_object(body) or {}).get("error") or body.decode(errors="replace")
        return Reply.unread(f"HTTP {self.status}: {error_message(error)}")

    def finish(self, error: BaseException | None = None, *, is_at_end: bool = False) -> None:
        """Only the first call has any effect."""
        if self._unfinished.acquire(blocking=False):
            self._context.run(self._finish_in_context, error, is_at_end)

    @never_fails_the_call
    def _finish_in_context(self, error: BaseException | None, is_at_end: bool) -> None:
        if self.run and self.run.has_ended:
            return
        RUN.set(self.run)
        ROLE.set(self.role)
        if self.trial:
            self.trial.note_finished_call(self)
        note_model_outcome(was_down=is_outage_status(self.status) or is_outage(error))
        reply = self.reply()
        if error and not reply.is_whole and not isinstance(error, GeneratorExit):
            reply.error = f"{type(error).__name__}: {error}"
        # Some servers end a stream with its usage and no closing event.
        reply.is_whole |= is_at_end and self.wire.ends_with_usage and reply.usage is not None
        self.conclude(self.describe(reply), error, is_at_end)

    def conclude(self, call: ModelCall, error: BaseException | None, is_at_end: bool) -> None:
        self.note_counts(call.reply)
        if self.was_answered or (self.status is None and _may_have_been_billed(error)):
            call.cost_usd = self._charge(call.reply)
        self.report(call)

    def note_counts(self, reply: Reply) -> None:
        """So that a second report of this call is known for one."""
        counted, tokens = self.counted, reply.tokens or Tokens()
        counted.models = tuple(filter(None, (self.model, reply.model)))
        counted.response_id = reply.id
        counted.input_tokens, counted.output_tokens = tokens.prompt, tokens.output
        counted.cached_tokens = tokens.prompt - tokens.input
        counted.reasoning_tokens = reply.usage.reasoning if reply.usage else 0

    def describe(self, reply: Reply) -> ModelCall:
        sent = self.wire.input(self.request)
        reply.error = reply.error and shorten(reply.error, 2000)
        return ModelCall(
            provider=self.provider,
            operation=self.wire.operation,
            model=self.model or reply.model or "unknown",
            host=self.host,
            request=self.request,
            input=sent,
            started_at=self.started_at,
            duration_s=time.time() - self.started_at,
            reply=reply,
            prompts=prompts_in(sent),
        )

    def report(self, call: ModelCall) -> None:
        model_call.report(call)

    def billed_model(self, reply: Reply) -> str:
        if self.run is None:
            return self.model or reply.model or "unknown"
        return billed_model(self.model, reply.model, self.run, self.host)

    def _charge(self, reply: Reply) -> float | None:
        if self.run is None or (reply.error and reply.is_whole and not reply.usage):
            return None
        model = self.billed_model(reply)
        if self.is_mocked:
            return charge(model, reply.usage, cost=0.0)
        if reply.is_whole and (reply.usage or not self.expects_no_usage):
            cost = charge(model, reply.usage, host=self.host)
            self.counted.billed_model, self.counted.cost_usd = model, cost
            self.counted.least_usd = (
                least_cost(model, reply.usage, self.run, self.host) if cost is None else cost
            )
            return cost
        reported = reply.usage.tokens if reply.usage else Tokens()
        guessed = Tokens(
            reported.prompt or rough_tokens(self.request), max(reported.output, rough_tokens(reply.output()))
        )
        estimate = price_of(model, guessed, self.run.settings, host=self.host)
        if estimate is None:
            charge(model, reported if reply.usage else None, host=self.host)
            return None
        charge_unfinished(model, self.host, reported, estimate.usd)
        return 0.0 if estimate.usd == 0 else None


def _may_have_been_billed(error: BaseException | None) -> bool:
    """A provider goes on with a request that the client has stopped waiting for."""
    if error is None:
        return False
    # urllib3 may read the body before it returns, and then tells of a reply that broke off in these words.
    if not isinstance(error, Exception) or any(
        words in str(error) for words in ("prematurely", "Connection broken")
    ):
        return True
    name = type(getattr(error, "reason", None) or error).__name__
    return "Timeout" in name and not any(word in name for word in ("Connect", "Pool", "Write"))
