"""A call seen at the HTTP layer: answered from the cache, refused at the budget, or sent and watched."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from mcp_evals.calls import model_call
from mcp_evals.calls.budget import Reservation
from mcp_evals.calls.model_call import ModelCall
from mcp_evals.calls.recordings import warn_of_what_is_kept_elsewhere
from mcp_evals.core.context import RunContext, counted_calls
from mcp_evals.core.holdout import is_held_out
from mcp_evals.core.outages import waiting_for_model
from mcp_evals.core.usage import Usage
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.metering import stream_usage
from mcp_evals.metering.keys import note_keys
from mcp_evals.metering.marks import SENDING, Sending
from mcp_evals.metering.replay import HttpReply, Recording, Samples, Slot
from mcp_evals.metering.request import ModelRequest
from mcp_evals.metering.watched_call import WatchedCall
from mcp_evals.support.redaction import REDACTED

# A client's own backoff may add to the wait that a server names, or be all of it.
_BACKOFF_S, _LONGEST_WAIT_S = 10, 600
# After these a client sends the same request to another address.
REDIRECTS = (307, 308)


def refusal(message: str, status: int = 400) -> HttpReply:
    """Every client raises a 400 at once. An exception of ours would be retried, or hang a framework."""
    error = {"message": message, "type": "mcp_evals", "code": status, "status": "FAILED_PRECONDITION"}
    body = json.dumps({"type": "error", "error": error, "message": message}).encode()
    return HttpReply(status, {"content-type": "application/json", "x-should-retry": "false"}, body)


class MeteredCall(WatchedCall):
    """If `body_to_send` is set, the hook sends that in place of the application's."""

    run: RunContext

    def __init__(self, run: RunContext, request: ModelRequest) -> None:
        super().__init__(run, request.wire, request.body, request.model, request.url.hostname)
        self.body_to_send: bytes | None = None
        self.must_send_again = False
        # Under a budget, the hook waits for this before it sends.
        self.reservation: Reservation | None = None
        self._http = request
        self._headers: dict[str, str] = {}
        self._filter: stream_usage.UsageFilter | None = None
        self._recording: Recording | None = None
        note_keys(run, request)
        state = self.trial.shared if self.trial else run.shared
        samples = state.get(Samples) or state.setdefault(Samples, Samples())
        self._slot = Slot(run, self.trial, self.role, request, samples)

    def begin(self) -> HttpReply | None:
        """The reply to give in place of sending it, if there is one."""
        run = self.run
        if self.trial:
            self.trial.end_wait(self._slot.request_key)
        else:
            run.unplaced_call_at = time.perf_counter()
        counted_calls(self.trial or run).add(self.counted)
        if run.replay and run.use_cache and (recording := self._slot.recording()):
            return self._replay(recording)
        if run.replay_only:
            return self._refuse(self._note_miss())
        if run.max_cost is not None:
            self.reservation = Reservation(run, self.model or "unknown", self.host, self.request)
        return self.refusal_at_budget()

    def refusal_at_budget(self) -> HttpReply | None:
        if not (self.run.halted or self.run.over_budget):
            self.started_at = self.counted.started_at = time.time()
            return None
        if self.reservation:
            self.reservation.release("", None)
        return self._refuse(self.run.halt_for_budget())

    def _replay(self, recording: Recording) -> HttpReply:
        self._recording, answer = recording, recording.answer
        self.status, self._chunks = answer.status, [answer.body]
        body = answer.body
        if recording.has_added_usage:
            usage_filter = stream_usage.UsageFilter()
            body = usage_filter.passed(body) + usage_filter.rest()
        self.finish(is_at_end=True)
        warn_of_what_is_kept_elsewhere(self.run, self._http.outline)
        return HttpReply(answer.status, answer.headers, body)

    def _note_miss(self) -> str:
        difference = self._slot.explain_miss()
        why = f"Since it was recorded, {difference}." if difference else "It has not been recorded."
        if difference and difference.ignoring:
            self._suggest(difference.ignoring)
        return model_call.note_replay_miss(self.model, f"{why} Run once with --replay, and keep the cache.")

    def _suggest(self, line: str) -> None:
        file = self.run.settings.file
        self.run.warn(f"Replay misses by a time or id alone. If it changes by itself, add to {file}: {line}")

    def _refuse(self, message: str) -> HttpReply:
        self._slot.give_back()
        self.counted.input_tokens = self.counted.output_tokens = 0
        return refusal(message)

    @contextmanager
    def sending(self) -> Iterator[Sending]:
        """Around the library's own sending, which may go through a second library that is hooked too."""
        self.run.calls_under_way.add(self)
        token = SENDING.set(sending := Sending())
        try:
            with waiting_for_model():
                yield sending
        except BaseException as error:
            self.finish(error)
            raise
        finally:
            SENDING.reset(token)

    def got_headers(
        self, status: int, headers: Iterable[tuple[str, str]], decompress: Callable[[bytes, str], bytes]
    ) -> None:
        """If `is_filtered` is true afterwards, the hook must pass on chunks that are already decompressed."""
        self._headers = {name.lower(): value for name, value in headers}
        if self.body_to_send and status < 300 and "json" not in self._headers.get("content-type", ""):
            self._filter = stream_usage.UsageFilter()
        encoding = None if self._filter else self._headers.get("content-encoding")
        self.responded(status, (lambda raw: decompress(raw, encoding)) if encoding else None)
        if self.reservation:
            self.reservation.note_progress()

    @property
    def is_filtered(self) -> bool:
        return self._filter is not None

    @property
    def may_refuse_our_asking(self) -> bool:
        """If so, the hook reads the body, and then starts over if `must_send_again`."""
        return self.body_to_send is not None and self.status in (400, 401, 403, 422)

    def received(self, chunk: bytes) -> bytes:
        super().received(chunk)
        if self.reservation:
            self.reservation.note_progress()
        return self._filter.passed(chunk) if self._filter else chunk

    def ended(self) -> bytes:
        super().ended()
        return self._filter.rest() if self._filter else b""

    def conclude(self, call: ModelCall, error: BaseException | None, is_at_end: bool) -> None:
        try:
            self._conclude(call, error, is_at_end)
        finally:
            self.run.calls_under_way.discard(self)
            if self.reservation:
                self.reservation.release(self.billed_model(call.reply), call.reply.usage)

    def _conclude(self, call: ModelCall, error: BaseException | None, is_at_end: bool) -> None:
        reply, status = call.reply, self.status or 0
        if self.may_refuse_our_asking and stream_usage.is_refusal(status, self.body()):
            stream_usage.note_habit(self.run, self._http, "never")
            self.must_send_again = True
        if self.must_send_again or 300 <= status < 400:
            self.counted.input_tokens = self.counted.output_tokens = 0
            if status not in REDIRECTS:
                self._slot.give_back()
            elif self.run.replay and not (self._recording or self.is_mocked):
                self._keep(call)
            return
        if recording := self._recording:
            self.note_counts(reply)
            call.charge_as_cached(self.billed_model(reply), recording.started_at, recording.duration_s)
            self.counted.least_usd = (call.original and call.original["cost_usd"]) or 0
            self.report(call)
            return
        if reply.error:
            self._slot.give_back()
        if status == 429 and self.trial:
            self.trial.begin_wait(self._slot.request_key, _longest_wait(self._headers, self.body()))
        is_sound = self.was_answered and reply.is_whole and not reply.error and not self.is_mocked
        self.expects_no_usage = not self.body_to_send and stream_usage.lacks_usage(self.wire, self._http.body)
        if is_sound and self.expects_no_usage:
            stream_usage.note_habit(self.run, self._http, "always" if reply.usage else "on request")
        super().conclude(call, error, is_at_end)
        if is_sound:
            self._remember(call)

    def _remember(self, call: ModelCall) -> None:
        run, slot, model = self.run, self._slot, self.counted.billed_model or self.billed_model(call.reply)
        if not run.replay:
            # While the eval file is imported, it is not yet known whether the eval replays.
            if run.eval_name and slot.mark_as_paid() and run.use_cache:
                run.add_usage(Usage(model, self.role, repeated_calls=1, repeated_usd=call.cost_usd or 0))
            return
        if run.use_cache:
            run.add_usage(Usage(model, self.role, missed_calls=1))
            if (difference := slot.explain_miss()) and difference.ignoring:
                self._suggest(difference.ignoring)
            # The run's warning quotes the request, which holds the case's input.
            if difference and self.trial and not is_held_out(self.trial.case_id, run.eval_holdout):
                run.note_replay_difference(difference.place, str(difference))
        self._keep(call)

    def _keep(self, call: ModelCall) -> None:
        body, said = self.body(), str(call.reply.output())
        # Some APIs repeat the request in their reply, with the tokens of its tools.
        for credential in self._http.credentials_in_body:
            if credential not in said:
                body = body.replace(json.dumps(credential).encode(), json.dumps(REDACTED).encode())
        answer = HttpReply(self.status or 200, self._headers, body)
        self._slot.keep(Recording(answer, call.started_at, call.duration_s, self.is_filtered))
        if not model_call.content_is_private:
            self._slot.keep_request()


def _longest_wait(headers: Mapping[str, str], body: bytes) -> float:
    """For how long after a 429 the trial's clock may stand, if the request is then sent again."""
    from mcp_evals.llm.pacing import wait_asked_for

    refusal = FailedRequest(429, "", headers, body.decode(errors="replace"))
    return min((wait_asked_for(refusal) or 0) + _BACKOFF_S, _LONGEST_WAIT_S)
