"""Keeps the replies to an application's calls, and finds the one for a call that is made again."""

import threading
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcp_evals.calls.model_call import digest
from mcp_evals.calls.recordings import Sample, find_recording, keep_recording
from mcp_evals.calls.request_keys import request_key
from mcp_evals.calls.streams import events_in
from mcp_evals.core.context import RunContext, TrialContext
from mcp_evals.metering.differences import RequestDifference, difference_between
from mcp_evals.metering.marks import NOTES
from mcp_evals.metering.request import ModelRequest
from mcp_evals.store.cache import Cache
from mcp_evals.support.redaction import may_hold_secret

# Reply headers that describe the transfer, or that may hold a credential.
_HEADERS_NOT_KEPT = ("cookie", "auth", "key", "secret", "session", "encoding", "content-length", "connection")
# A trial's first requests are kept, to say later how they changed. The rest mostly follow from those.
_REQUESTS_KEPT, _LONGEST_REQUEST_KEPT = 3, 200_000
_NOTES_PER_WRITE = 100


@dataclass(slots=True)
class HttpReply:
    """A reply that the application gets without a request being sent."""

    status: int
    headers: dict[str, str]
    body: bytes


@dataclass(slots=True)
class Recording:
    """A reply, and when and for how long the real call ran."""

    answer: HttpReply
    started_at: float
    duration_s: float
    # Whether the body holds usage that we asked for and the application did not.
    has_added_usage: bool


class Samples:
    """Numbers the repeats of each request within one trial, so that each stays a sample of its own."""

    def __init__(self) -> None:
        self._calls: defaultdict[str, int] = defaultdict(int)
        self.has_missed = False
        self._taken: defaultdict[str, set[int]] = defaultdict(set)
        self._lock = threading.RLock()

    def take(self, request: str, role: str) -> tuple[int, int]:
        """The request's lowest free number, and how many calls the role made before it."""
        with self._lock:
            taken = self._taken[request]
            number = 0
            while number in taken:
                number += 1
            taken.add(number)
            self._calls[role] += 1
            return number, self._calls[role] - 1

    def give_back(self, request: str, number: int, role: str) -> None:
        with self._lock:
            self._taken[request].discard(number)
            self._calls[role] -= 1


class Notes:
    """What is kept only to explain a later run. It is written in batches, since a loss does no harm."""

    def __init__(self, cache: Cache) -> None:
        self.cache = cache
        self._waiting: deque[tuple[str, str, Any]] = deque()
        self._marked: dict[str, set[str]] = {}

    def mark(self, prefix: str, name: str) -> bool:
        """True if an earlier run left this mark. A prefix's marks are read once, and not for each call."""
        if prefix not in self._marked:
            self._marked[prefix] = self.cache.keys_starting(prefix)
        if prefix + name in self._marked[prefix]:
            return True
        self.add(prefix + name, "paid", True)
        return False

    def add(self, key: str, kind: str, value: Any) -> None:
        self._waiting.append((key, kind, value))
        if len(self._waiting) >= _NOTES_PER_WRITE:
            self.write()

    def write(self) -> None:
        waiting, self._waiting = self._waiting, deque()
        self.cache.put_many(waiting.copy())


def _notes_of(run: RunContext) -> Notes:
    if NOTES not in run.shared:
        run.shared.setdefault(NOTES, Notes(Cache.at(run.settings.cache_path)))
    notes: Notes = run.shared[NOTES]
    return notes


class Slot:
    """The place in the cache for one call: this request, for the nth time, in this trial of this case."""

    def __init__(
        self, run: RunContext, trial: TrialContext | None, role: str, request: ModelRequest, samples: Samples
    ) -> None:
        self._run = run
        self._role = role
        self._request = request
        self._samples = samples
        self._notes = _notes_of(run)
        self._cache = self._notes.cache
        self._owner: list[object] = [trial.case_id, trial.number, role] if trial else []
        self.request_key = (
            request_key(request.outline, run.settings.replay_ignore) if run.replay else request.quick_key()
        )
        self.request_key += role
        self._number, self._position = samples.take(self.request_key, role)
        case_id, number = (trial.case_id, trial.number) if trial else (None, 0)
        self._sample = Sample(self.request_key, case_id, number, self._number)

    def give_back(self) -> None:
        """After a failure, so that the retry is the sample that this call would have been."""
        self._samples.give_back(self.request_key, self._number, self._role)

    def recording(self) -> Recording | None:
        stored = find_recording(
            self._cache, self._run, self._sample, self._key_of_release_1_1, self._still_holds
        )
        if not stored:
            return None
        answer = HttpReply(stored["status"], stored["headers"], stored["body"].encode(stored["encoding"]))
        return Recording(answer, stored["started_at"], stored["duration_s"], stored["has_added_usage"])

    def _key_of_release_1_1(self) -> str | None:
        key = self._request.key_of_release_1_1(self._owner)
        return key and f"{key}:{self._number}"

    def _still_holds(self, stored: Any) -> bool:
        """Bedrock's InvokeModel takes its guardrail in headers, of which only the reply shows a trace."""
        parts = (stored["headers"], *events_in(stored["body"].encode(stored["encoding"])))
        if any("guardrail" in name for part in parts for name in part):
            return False
        self._run.warn(
            "Some replies were recorded by release 1.1, which did not note headers. If the application has "
            "dropped one since, run once with --no-cache."
        )
        return True

    def keep(self, recording: Recording) -> None:
        answer = recording.answer
        # Always as text, so that the cache can check it for keys.
        try:
            encoding, body = "utf-8", answer.body.decode()
        except UnicodeDecodeError:
            encoding, body = "latin-1", answer.body.decode("latin-1")
        stored = {
            "status": answer.status,
            "headers": _kept_headers(answer.headers),
            "body": body,
            "encoding": encoding,
            "started_at": recording.started_at,
            "duration_s": recording.duration_s,
            "has_added_usage": recording.has_added_usage,
        }
        if not keep_recording(self._cache, self._run, self._sample, "replay", stored):
            self._run.warn("A reply was not kept for replay: it holds a key, or the cache cannot be written.")

    def mark_as_paid(self) -> bool:
        """With replay off, only the fact of the call is kept. True if it had been made before."""
        return self._notes.mark(f"paid:{self._run.eval_name}:", self._sample.key)

    def explain_miss(self) -> RequestDifference | None:
        """How a trial's first miss differs from the recorded request. Later misses follow from it."""
        if self._samples.has_missed or not self._owner:
            return None
        self._samples.has_missed = True
        earlier, patterns = self._cache.get(self._position_key()), self._run.settings.replay_ignore
        return (
            difference_between(earlier, self._request.outline_to_keep(patterns), patterns)
            if earlier
            else None
        )

    def keep_request(self) -> None:
        is_short = len(self._request.raw) <= _LONGEST_REQUEST_KEPT
        if self._owner and self._position < _REQUESTS_KEPT and is_short:
            outline = self._request.outline_to_keep(self._run.settings.replay_ignore)
            self._notes.add(self._position_key(), "request", outline)

    def _position_key(self) -> str:
        return digest(["request", self._run.eval_name, self._owner, self._position])


def _kept_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in headers.items()
        if not any(word in name for word in _HEADERS_NOT_KEPT) and not may_hold_secret(value)
    }
