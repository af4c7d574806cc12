"""OpenAI's Responses API."""

from typing import Any

from mcp_evals.calls.formats.base import Gathered, WireFormat, reply_of, with_system
from mcp_evals.calls.messages import Body, HostedToolCall, ToolCall
from mcp_evals.calls.reply import Reply

_LAST_EVENTS = ("response.completed", "response.incomplete", "response.failed")
# The application runs these tools. The provider runs the others, and gives the result in the same item.
_RUN_BY_APPLICATION = (
    "function_call",
    "custom_tool_call",
    "computer_call",
    "local_shell_call",
    "shell_call",
    "apply_patch_call",
)
_INPUT_KEYS = ("input", "instructions", "previous_response_id", "conversation")
_ARGUMENT_KEYS = ("arguments", "input", "action", "operation", "queries", "code")
_RESULT_KEYS = ("error", "output", "outputs", "results", "result")


class Responses(WireFormat):
    provider = "openai"

    def fits(self, request: Body) -> bool:
        # The reply to a request in the background is fetched later, by other requests.
        if request.get("background") and not request.get("stream"):
            return False
        # A stored prompt names the model itself.
        stored_prompt = isinstance(request.get("prompt"), dict) and "id" in request["prompt"]
        return stored_prompt or ("model" in request and not request.keys().isdisjoint(_INPUT_KEYS))

    def input(self, request: Body) -> Any:
        return with_system(request.get("instructions"), request.get("input")) or request.get("prompt")

    def content(self, body: Body) -> Reply:
        texts: list[str | None] = []
        calls = []
        for item in body.get("output") or ():
            if item.get("type") == "message":
                texts += [part.get("text") or part.get("refusal") for part in item.get("content") or ()]
            elif str(item.get("type")).endswith("_call"):
                calls.append(read_tool_call(item))
        return reply_of(texts, calls)

    def gather(self, events: list[Body]) -> Gathered:
        body: Body = {}
        items: list[Body] = []
        texts: list[Body] = []
        for event in events:
            kind = event.get("type")
            if isinstance(event.get("response"), dict):
                body = event["response"]
            if kind in _LAST_EVENTS:
                return Gathered(body | {"output": body.get("output") or items}, True)
            if kind == "error":
                body = body | {"error": event.get("error") or event}
            elif kind == "response.output_text.delta":
                texts.append({"text": event.get("delta")})
            elif kind == "response.output_item.done":
                items.append(event["item"])
                texts = []
        return Gathered(body | {"output": [*items, {"type": "message", "content": texts}]}, False)


def read_tool_call(item: Body) -> ToolCall:
    call_id: Any = item.get("call_id") or item.get("id")
    name, arguments = (
        item.get("name") or item["type"].removesuffix("_call"),
        _first_given(item, _ARGUMENT_KEYS),
    )
    if item["type"] in _RUN_BY_APPLICATION:
        return ToolCall(call_id, name, arguments)
    has_failed = bool(item.get("error")) or item.get("status") == "failed"
    return HostedToolCall(call_id, name, arguments, _first_given(item, _RESULT_KEYS), has_failed)


def _first_given(item: Body, keys: tuple[str, ...]) -> Any:
    return next((item[key] for key in keys if item.get(key) is not None), None)
