"""Amazon Bedrock's converse."""

from typing import Any

from mcp_evals.calls.formats.base import Gathered, WireFormat, reply_of, with_system
from mcp_evals.calls.messages import Body, ToolCall, text_of
from mcp_evals.calls.reply import Reply


class Converse(WireFormat):
    provider = "aws.bedrock"

    def fits(self, request: Body) -> bool:
        return "messages" in request or "promptVariables" in request

    def input(self, request: Body) -> Any:
        return with_system(text_of(request.get("system")), request.get("messages"))

    def content(self, body: Body) -> Reply:
        blocks = ((body.get("output") or {}).get("message") or {}).get("content") or []
        asked = [block["toolUse"] for block in blocks if "toolUse" in block]
        calls = [ToolCall(call.get("toolUseId"), call.get("name"), call.get("input")) for call in asked]
        return reply_of((block.get("text") for block in blocks), calls)

    def gather(self, events: list[Body]) -> Gathered:
        body: Body = {}
        blocks: dict[Any, Body] = {}
        for event in events:
            index, delta = event.get("contentBlockIndex"), event.get("delta") or {}
            if "toolUse" in (event.get("start") or {}):
                blocks[index] = {"toolUse": event["start"]["toolUse"] | {"input": ""}}
            elif "toolUse" in delta:
                blocks[index]["toolUse"]["input"] += delta["toolUse"].get("input", "")
            elif "text" in delta:
                blocks.setdefault(index, {"text": ""})["text"] += delta["text"]
            elif index is None:
                body |= event
        # The usage comes last, after the reason for stopping.
        return Gathered(body | {"output": {"message": {"content": list(blocks.values())}}}, "usage" in body)
