"""A call seen at the HTTP layer: answered from the cache, refused at the budget, or sent and watched."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from mcp_evals.calls import model_call
from mcp_evals.calls.model_call import ModelCall
from mcp_evals.core.context import RunContext, counted_calls
from mcp_evals.core.holdout import is_held_out
from mcp_evals.core.outages import waiting_for_model
from mcp_evals.core.usage import Usage
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.metering import stream_usage
from mcp_evals.metering.keys import note_keys
from mcp_evals.metering.marks import SENDING
from mcp_evals.metering.replay import HttpReply, Recording, Samples, Slot
from mcp_evals.metering.request import ModelRequest
from mcp_evals.metering.watched_call import WatchedCall

# A client's own backoff may add to the wait that a server names, or be all of it.
_BACKOFF_S, _LONGEST_WAIT_S = 10, 600


class MeteredCall(WatchedCall):
    """If `answer` is set, the hook gives that and sends nothing. If `body_to_send` is, it sends that body."""

    run: RunContext

    def __init__(self, run: RunContext, request: ModelRequest) -> None:
        super().__init__(run, request.wire, request.body, request.model, request.url.hostname)
        self.answer: HttpReply | None = None
        self.body_to_send: bytes | None = None
        self.must_send_again = False
        self._http = request
        self._headers: dict[str, str] = {}
        self._filter: stream_usage.UsageFilter | None = None
        self._recording: Recording | None = None
        state = self.trial.shared if self.trial else run.shared
        samples = state.get(Samples) or state.setdefault(Samples, Samples())
        self._slot = Slot(run, self.trial, self.role, request, samples)

    def begin(self) -> None:
        """Decide how the call is answered."""
        run = self.run
        note_keys(run, self._http)
        if self.trial:
            self.trial.end_wait(self._slot.request_key)
        counted_calls(self.trial or run).add(self.counted)
        if run.replay and run.use_cache and (recording := self._slot.recording()):
            self._replay(recording)
        elif run.replay_only:
            self._refuse(self._note_miss())
        elif run.halted or run.over_budget:
            self._refuse(run.halted.reason if run.halted else run.halt_for_budget())
            if self.trial:
                self.trial.void = True
        else:
            self.body_to_send = stream_usage.body_asking_for_usage(self._http)

    def _replay(self, recording: Recording) -> None:
        self._recording, answer = recording, recording.answer
        self.status, self._chunks = answer.status, [answer.body]
        body = answer.body
        if recording.has_added_usage:
            usage_filter = stream_usage.UsageFilter()
            body = usage_filter.passed(body) + usage_filter.rest()
        self.answer = HttpReply(answer.status, answer.headers, body)
        self.finish(is_at_end=True)

    def _note_miss(self) -> str:
        difference = self._slot.explain_miss()
        why = f"Since it was recorded, {difference}." if difference else "It has not been recorded."
        return model_call.note_replay_miss(self.model, f"{why} Run once with --replay, and keep the cache.")

    def _refuse(self, message: str) -> None:
        """As a 400, which every client raises at once. An exception would be retried, or hang a framework."""
        self._slot.give_back()
        self.counted.input_tokens = self.counted.output_tokens = 0
        error = {"message": message, "type": "mcp_evals", "code": 400, "status": "FAILED_PRECONDITION"}
        body = json.dumps({"type": "error", "error": error, "message": message}).encode()
        self.answer = HttpReply(400, {"content-type": "application/json", "x-should-retry": "false"}, body)

    @contextmanager
    def sending(self) -> Iterator[None]:
        """Around the library's own sending, which may go through a second library that is hooked too."""
        token = SENDING.set(True)
        try:
            with waiting_for_model():
                yield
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

    @property
    def is_filtered(self) -> bool:
        return self._filter is not None

    @property
    def may_refuse_our_asking(self) -> bool:
        """If so, the hook reads the body, and then starts over if `must_send_again`."""
        return self.body_to_send is not None and self.status in (400, 422)

    def received(self, chunk: bytes) -> bytes:
        super().received(chunk)
        return self._filter.passed(chunk) if self._filter else chunk

    def ended(self) -> bytes:
        super().ended()
        return self._filter.rest() if self._filter else b""

    def conclude(self, call: ModelCall, error: BaseException | None, is_at_end: bool) -> None:
        reply = call.reply
        if recording := self._recording:
            self.note_counts(reply)
            call.charge_as_cached(self.billed_model(reply), recording.started_at, recording.duration_s)
            self.report(call)
            return
        if reply.error:
            self._slot.give_back()
        if self.may_refuse_our_asking:
            self.must_send_again = stream_usage.note_if_refused(self._http, self.body())
        if self.must_send_again or 300 <= (self.status or 0) < 400:
            self.counted.input_tokens = self.counted.output_tokens = 0
            return
        if self.status == 429 and self.trial:
            self.trial.begin_wait(self._slot.request_key, _longest_wait(self._headers, self.body()))
        super().conclude(call, error, is_at_end)
        if self.was_answered and reply.is_whole and not reply.error:
            self._remember(call)

    def _remember(self, call: ModelCall) -> None:
        run, slot, model = self.run, self._slot, self.billed_model(call.reply)
        if not run.replay:
            # While the eval file is imported, it is not yet known whether the eval replays.
            if run.eval_name and slot.mark_as_paid() and run.use_cache:
                run.add_usage(Usage(model, self.role, repeated_calls=1, repeated_usd=call.cost_usd or 0))
            return
        if run.use_cache:
            run.add_usage(Usage(model, self.role, missed_calls=1))
            # The run's warning quotes the request, which holds the case's input.
            is_shown = self.trial and not is_held_out(self.trial.case_id, run.eval_holdout)
            if is_shown and (difference := slot.explain_miss()):
                run.note_replay_difference(difference.place, str(difference))
        answer = HttpReply(self.status or 200, self._headers, self.body())
        slot.keep(Recording(answer, call.started_at, call.duration_s, self.is_filtered))
        if not model_call.content_is_private:
            slot.keep_request()


def _longest_wait(headers: Mapping[str, str], body: bytes) -> float:
    """For how long after a 429 the trial's clock may stand, if the request is then sent again."""
    from mcp_evals.llm.pacing import wait_asked_for

    refusal = FailedRequest(429, "", headers, body.decode(errors="replace"))
    return min((wait_asked_for(refusal) or 0) + _BACKOFF_S, _LONGEST_WAIT_S)
