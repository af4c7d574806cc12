"""Ollama's own API, which streams one JSON object on each line."""

from typing import Any

from mcp_evals.calls.formats.base import Gathered, WireFormat, reply_of, with_system
from mcp_evals.calls.messages import Body, ToolCall
from mcp_evals.calls.reply import Reply

_COUNTS = {"prompt_eval_count": "prompt_tokens", "eval_count": "completion_tokens"}


class Ollama(WireFormat):
    provider = "ollama"

    def __init__(self, operation: str = "chat") -> None:
        self.operation = operation

    def fits(self, request: Body) -> bool:
        return "model" in request and not request.keys().isdisjoint(("messages", "prompt", "input"))

    def input(self, request: Body) -> Any:
        sent = request.get("messages") or request.get("prompt") or request.get("input")
        return with_system(request.get("system"), sent)

    def content(self, body: Body) -> Reply:
        if self.operation == "embeddings":
            return Reply(has_output=False)
        message = body.get("message") or {}
        asked = [(call.get("id"), call["function"]) for call in message.get("tool_calls") or ()]
        calls = [ToolCall(call_id, call.get("name"), call.get("arguments")) for call_id, call in asked]
        return reply_of((message.get("content"), body.get("response")), calls)

    def gather(self, events: list[Body]) -> Gathered:
        replies = [self.content(event) for event in events]
        calls = [call for event in events for call in (event.get("message") or {}).get("tool_calls") or ()]
        message = {"content": "".join(reply.text for reply in replies), "tool_calls": calls}
        return Gathered(events[-1] | {"message": message, "response": None}, True)

    def read(self, body: Body, is_whole: bool = True) -> Reply:
        # Applications serve /api/chat too, with replies of their own.
        if body.keys().isdisjoint(("done", "embeddings", "error")):
            return Reply.unread("The reply is not in Ollama's format.")
        usage = {_COUNTS.get(name, name): count for name, count in body.items() if name.endswith("_count")}
        return super().read(body | {"usage": usage}, is_whole and body.get("done", True))
