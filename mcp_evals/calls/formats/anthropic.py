"""Anthropic's messages, also as Bedrock and Vertex serve them."""

from typing import Any

from mcp_evals.calls.formats.base import Gathered, WireFormat, reply_of, with_system
from mcp_evals.calls.messages import Body, HostedToolCall, ToolCall, text_of
from mcp_evals.calls.reply import Reply


class Messages(WireFormat):
    provider = "anthropic"

    def fits(self, request: Body) -> bool:
        names_model = "model" in request or "anthropic_version" in request
        return names_model and isinstance(request.get("messages"), list)

    def input(self, request: Body) -> Any:
        return with_system(request.get("system"), request.get("messages"))

    def content(self, body: Body) -> Reply:
        blocks = body.get("content") or []
        # The results of tools that Anthropic ran itself.
        results = {block["tool_use_id"]: block for block in blocks if block.get("tool_use_id")}
        calls: list[ToolCall] = []
        for block in blocks:
            if str(block.get("type")).endswith("tool_use"):
                asked = block.get("id"), block.get("name"), block.get("partial_json") or block.get("input")
                if result := results.get(block.get("id")):
                    calls.append(HostedToolCall(*asked, text_of(result.get("content")), _has_failed(result)))
                else:
                    calls.append(ToolCall(*asked))
        return reply_of((block.get("text") for block in blocks), calls)

    def gather(self, events: list[Body]) -> Gathered:
        body: Body = {}
        usage: Body = {}
        blocks: dict[Any, Body] = {}
        for event in events:
            kind = event.get("type")
            if kind == "message_start":
                body = dict(event["message"])
                usage = dict(body.get("usage") or {})
            elif kind == "content_block_start":
                blocks[event.get("index")] = dict(event["content_block"])
            elif kind == "content_block_delta":
                block = blocks.setdefault(event.get("index"), {})
                for key in ("text", "partial_json"):
                    if piece := event["delta"].get(key):
                        block[key] = (block.get(key) or "") + piece
            elif kind == "message_delta":
                usage |= {name: count for name, count in (event.get("usage") or {}).items() if count}
                body |= {name: value for name, value in (event.get("delta") or {}).items() if value}
        is_whole = any(event.get("type") == "message_stop" for event in events)
        return Gathered(body | {"content": list(blocks.values()), "usage": usage}, is_whole)


def _has_failed(result: Body) -> bool:
    content = result.get("content")
    reports_error = isinstance(content, dict) and str(content.get("type")).endswith("_error")
    return reports_error or bool(result.get("is_error"))
