"""OpenAI's chat streams report their tokens only on request. We ask where the application cannot tell."""

import json
import re
import sys
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Literal

from mcp_evals.calls.formats.base import WireFormat
from mcp_evals.calls.formats.recognising import CHAT
from mcp_evals.calls.messages import Body
from mcp_evals.calls.streams import json_object
from mcp_evals.core.context import RunContext
from mcp_evals.metering.request import ModelRequest
from mcp_evals.store.cache import Cache

# When an endpoint reports a stream's usage.
Habit = Literal["always", "on request", "never"]
_KNOWN_HABITS: dict[str, Habit] = {
    **dict.fromkeys(("api.openai.com", "openai.azure.com"), "on request"),
    **dict.fromkeys(("openrouter.ai", "api.groq.com", "api.mistral.ai", "api.deepseek.com"), "always"),
    **dict.fromkeys(("api.together.xyz", "api.perplexity.ai", "api.fireworks.ai"), "always"),
}
_EVENT_END = re.compile(rb"\r?\n\r?\n")
# Inside a JSON string the quotes would be escaped, so this never matches what the model wrote.
_NO_USAGE_YET = re.compile(rb', ?"usage": ?null')


def lacks_usage(wire: WireFormat, body: Body) -> bool:
    """Whether this is a chat stream whose usage the application does not ask for."""
    if wire is not CHAT or not body.get("stream"):
        return False
    return not (body.get("stream_options") or {}).get("include_usage")


def body_asking_for_usage(
    run: RunContext, request: ModelRequest, reads_usage: Callable[[], bool]
) -> bytes | None:
    """The body to send in place of the application's, or None to send that.

    Usage that an endpoint sends anyway looks like the usage that we asked for, and would be hidden with it.
    So for an application that `reads_usage`, the first stream goes as it is, and shows the endpoint's habit.
    """
    if request.is_signed:
        return None
    habit = _habit_of(run, request)
    if habit != "on request" and (habit or reads_usage()):
        return None
    options = (request.body.get("stream_options") or {}) | {"include_usage": True}
    return json.dumps(request.body | {"stream_options": options}).encode()


def _habit_of(run: RunContext, request: ModelRequest) -> Habit | None:
    entry = f"usage in streams of {request.endpoint}"
    if entry not in run.shared:
        known = (habit for host, habit in _KNOWN_HABITS.items() if str(request.url.hostname).endswith(host))
        run.shared[entry] = Cache.at(run.settings.cache_path).get(entry) or next(known, None)
    habit: Habit | None = run.shared[entry]
    return habit


def note_habit(run: RunContext, request: ModelRequest, habit: Habit) -> None:
    known, entry = _habit_of(run, request), f"usage in streams of {request.endpoint}"
    if known != habit and (known, habit) != ("never", "on request"):
        run.shared[entry] = habit
        # A refusal is learnt at no cost, and may only have been that of a wrong key.
        if habit != "never":
            Cache.at(run.settings.cache_path).put(entry, "endpoint", habit)


def is_refusal(status: int, error_body: bytes) -> bool:
    """Whether an error may be the server's answer to our asking. A signature fails with any words."""
    return status in (401, 403) or b"stream_options" in error_body or b"include_usage" in error_body


def callers_read_usage() -> bool:
    """Whether the application's functions that led to this call name `usage`."""
    frame: FrameType | None = sys._getframe(1)
    while frame and not (module := frame.f_globals.get("__name__", "")).startswith("mcp_evals.worker"):
        is_library = module.startswith("mcp_evals.") or "-packages" in frame.f_code.co_filename
        if not is_library and _names_usage(frame.f_code):
            return True
        frame = frame.f_back
    return False


def _names_usage(code: CodeType) -> bool:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return "usage" in (*code.co_names, *code.co_consts) or any(map(_names_usage, inner))


class UsageFilter:
    """Takes out of a stream what our asking added to it."""

    def __init__(self) -> None:
        self._partial = b""

    def passed(self, chunk: bytes) -> bytes:
        """The events that this chunk completes."""
        data, start, kept = self._partial + chunk, 0, []
        for ending in _EVENT_END.finditer(data):
            kept.append(_without_usage(data[start : ending.end()]))
            start = ending.end()
        self._partial = data[start:]
        return b"".join(kept)

    def rest(self) -> bytes:
        """What is left when the stream ends."""
        rest, self._partial = self._partial, b""
        return rest


def _without_usage(event: bytes) -> bytes:
    event = _NO_USAGE_YET.sub(b"", event)
    if b'"usage"' not in event:
        return event
    chunk = json_object(event.partition(b"data:")[2]) or {}
    return b"" if chunk.get("usage") and not chunk.get("choices") else event
