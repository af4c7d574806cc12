"""The model calls of a Codex rollout.

Each has a `token_usage_record`. Before version 0.153 there were only `token_count` events, whose running
totals repeat, include a parent's calls, and leave out the compactions that the provider made.
"""

from collections import Counter, defaultdict

from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.transcripts.codex_copies import Earlier, is_of_another_thread, response_ids, usage_id
from mcp_evals.transcripts.heads import Head
from mcp_evals.transcripts.rows import LogRows, Row, count, kind_of, mapping, payload_of, string
from mcp_evals.transcripts.thread import Billed, Thread

# Any counts of tokens in these are a tool's data.
_TOOL_RESULTS = ("item_completed", "mcp_tool_call_end", "dynamic_tool_call_response")

_WITH_COUNTS = ("token_usage_record", "compacted", "exited_review_mode", "ExitedReviewMode")


class CodexUsage:
    """Takes every row in order. `finish` then completes the thread's calls."""

    def __init__(self, thread: Thread, rows: LogRows, head: Head, earlier: Earlier) -> None:
        self._thread, self._rows, self._head, self._earlier = thread, rows, head, earlier
        self.model = self._tier = self._turn = self._time = ""
        self._total: Counter[str] | None = None
        # Since the last call. The provider bills for some tools, such as searches.
        self._tool_calls: list[Row] = []
        # By turn, the calls that running totals show. They count only in a turn without records.
        self._inferred: dict[str, dict[str, Billed]] = defaultdict(dict)
        self._recorded_turns: set[str] = set()
        # As the latest `turn_context` names it, and whether the current turn has had one.
        self._model_of_turn, self._has_context = "", False
        # Since the last prompt. The counts may stand before their reply or after it.
        self._has_reply = self._has_counts = False

    def read(self, row: Row, *, is_copy: bool) -> None:
        kind, payload = kind_of(row), payload_of(row)
        self._note_reply_and_counts(kind, payload, is_copy)
        self._time = string(row.get("timestamp"))
        if kind in ("task_started", "turn_context"):
            self._turn = string(payload.get("turn_id")) or self._rows.position
            self.model = string(payload.get("model")) or self.model
            self._tier = string(payload.get("service_tier", self._tier))
            self._has_context = kind == "turn_context"
            self._model_of_turn = self.model if self._has_context else self._model_of_turn
        elif kind == "thread_settings_applied":
            settings = mapping(payload.get("thread_settings"))
            self.model = string(settings.get("model")) or self.model
            self._tier = string(settings.get("service_tier"))
        elif kind == "token_count":
            self._running_total(payload, is_copy)
        elif kind == "token_usage_record" and "input_tokens" in mapping(payload.get("usage")):
            self._recorded_turns.add(self._turn)
            self._record(payload, is_copy)
        elif not is_copy:
            self._other(row, kind, payload)

    def finish(self) -> None:
        self._end_exchange()
        for turn, calls in self._inferred.items():
            if turn not in self._recorded_turns:
                self._thread.billed |= calls

    def _note_reply_and_counts(self, kind: str, payload: Row, is_copy: bool) -> None:
        event = string(mapping(payload.get("item")).get("type")) or kind
        if event in ("task_started", "user_message"):
            self._end_exchange()
        self._has_reply |= kind == "message" and payload.get("role") == "assistant" and not is_copy
        # A review's reply stands here, and its counts in its own log.
        self._has_counts |= event in _WITH_COUNTS or bool(kind == "token_count" and payload.get("info"))

    def _end_exchange(self) -> None:
        if self._has_reply and not self._has_counts:
            self._thread.billed[f"before {self._rows.position}"] = Billed.of(self.model, None, self._time)
        self._has_reply = self._has_counts = False

    def _other(self, row: Row, kind: str, payload: Row) -> None:
        if kind == "compacted":
            record = mapping(payload.get("latest_token_usage_record"))
            is_its_call = record and record.get("response_id") == payload.get("compaction_response_id")
            if is_its_call and string(record.get("response_id")) not in response_ids(self._thread.billed):
                self._record(record, is_copy=False)
            elif not is_its_call and not payload.get("message"):
                # The provider made it, since there is no summary in words.
                unlogged = Billed.unknown("a compaction", self.model, self._time)
                self._inferred[self._turn][self._rows.position] = unlogged
        elif kind == "raw_response_completed" and (guardian := mapping(payload.get("guardian"))):
            call = self._call(mapping(payload.get("token_usage")), string(guardian.get("model")), "")
            call.final = False
            self._thread.relayed[string(payload.get("response_id"))] = call
        elif kind == "turn_aborted" or (kind == "task_complete" and payload.get("error")):
            # If no model has answered, the total that a fork reported was its parent's.
            if self._head.has_predecessor and all(one.role == "user" for one in self._thread.messages):
                self._inferred.clear()
        elif kind not in _TOOL_RESULTS:
            self._rows.note_if_it_has_usage(row)
        if row.get("type") == "response_item" and kind.endswith("_call"):
            self._tool_calls.append(payload)

    def _record(self, record: Row, is_copy: bool) -> None:
        name = usage_id(record) or self._rows.position
        is_own = not is_of_another_thread(record, self._head) if record.get("thread_id") else not is_copy
        if is_own and name not in self._earlier.usage and name not in self._thread.billed:
            model, tier = string(record.get("model")), string(record.get("service_tier"))
            call = self._thread.billed[name] = self._call(
                mapping(record.get("usage")), model, tier or self._tier
            )
            # A compaction that opens a turn may have gone to the earlier model, whatever its record says.
            call.final &= self._has_context or self._model_of_turn in ("", call.model)

    def _running_total(self, payload: Row, is_copy: bool) -> None:
        info = mapping(payload.get("info"))
        total, last = _counts(info.get("total_token_usage")), _counts(info.get("last_token_usage"))
        if not info or total == self._total:
            return
        before, self._total = self._total, total
        # A fork's first total may only repeat its parent's last.
        is_repeated = before is None and self._head.origin and usage_id(payload) in self._earlier.usage
        if is_copy or is_repeated or self._turn in self._recorded_turns:
            return
        # A total that falls has started again.
        has_grown = before is not None and total["input_tokens"] >= before["input_tokens"]
        added = (total - before) | last if before is not None and has_grown else last or total
        if added:
            call = self._inferred[self._turn][self._rows.position] = self._call(dict(added), "", self._tier)
            # Otherwise the total began with calls that no log is known to hold.
            call.final = before is not None or added == total or self._head.has_predecessor

    def _call(self, usage: Row, model: str, tier: str) -> Billed:
        """Codex flattens the usage of the Responses API. It is put back, to be read as a metered call is."""
        counts = {name: value for name, value in usage.items() if name != "total_tokens"}
        details = {
            "input_tokens_details": {
                "cached_tokens": counts.pop("cached_input_tokens", 0),
                "cache_write_tokens": counts.pop("cache_write_input_tokens", 0),
            },
            "output_tokens_details": {"reasoning_tokens": counts.pop("reasoning_output_tokens", 0)},
        }
        reply = {"usage": details | counts, "service_tier": tier, "output": self._tool_calls}
        self._tool_calls = []
        return Billed.of(model or self.model, read_usage(reply), self._time)


def _counts(usage: object) -> Counter[str]:
    counts = {name: count(value) for name, value in mapping(usage).items() if name != "total_tokens"}
    return +Counter(counts)
