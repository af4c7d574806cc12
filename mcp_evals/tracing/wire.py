"""Turns providers' requests and responses into history's form, and into the GenAI conventions'."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mcp_evals.llm.replies import Stream

Body = dict[str, Any]


def request_messages(body: Mapping[str, Any]) -> Any:
    system = body.get("system") or body.get("instructions")
    given = body.get("messages", body.get("input"))
    listed = [{"role": "user", "content": given}] if isinstance(given, str) and system else given
    return [{"role": "system", "content": system}, *listed] if system and isinstance(listed, list) else listed


def response_output(body: Body) -> Any:
    """The text, or with tool calls {"content", "tool_calls"}. None for embeddings."""
    if body.get("choices"):
        message = body["choices"][0].get("message") or {}
        blocks = [
            {"text": message.get("content")},
            *(
                {"id": call.get("id"), **(call.get("function") or {})}
                for call in message.get("tool_calls") or ()
            ),
        ]
    elif "content" in body or "output" in body:
        items = body.get("content") or body.get("output") or []
        blocks = [
            block
            for item in items
            for block in (item.get("content") or [] if item.get("type") == "message" else [item])
        ]
    else:
        return None
    text = "".join(block.get("text") or "" for block in blocks)
    calls = [
        {
            "id": b.get("call_id") or b.get("id"),
            "name": b["name"],
            "arguments": _parsed(b.get("arguments", b.get("input"))),
        }
        for b in blocks
        if b.get("name")
    ]
    return {"content": text, "tool_calls": calls} if calls else text


def _parsed(arguments: Any) -> Any:
    with suppress(TypeError, ValueError):
        return json.loads(arguments)
    return arguments


def conventional(messages: Any, role: str) -> list[Body]:
    """Messages as a role and its parts."""
    listed = messages if isinstance(messages, list) else [messages]
    whole = [message if isinstance(message, dict) else {"content": message} for message in listed]
    return [{"role": message.get("role", role), "parts": _parts(message)} for message in whole]


def _parts(message: Body) -> list[Any]:
    content = message.get("content") or []
    if message.get("role") == "tool":
        return [{"type": "tool_call_response", "id": message.get("tool_call_id"), "response": content}]
    blocks = [
        block if isinstance(block, dict) else {"text": block}
        for block in (content if isinstance(content, list) else [content])
    ]
    calls = [
        {"type": "tool_call", "id": call.get("id"), **call.get("function", call)}
        for call in message.get("tool_calls") or ()
    ]
    return [
        *({"type": "text", "content": block["text"]} if "text" in block else block for block in blocks),
        *calls,
    ]


class Gathering:
    """Builds a response from the events of a stream, in any of the three formats."""

    def __init__(self) -> None:
        self._chat = Stream()
        self._body: Body = {}

    def add(self, event: Body) -> None:
        kind = event.get("type")
        if "choices" in event:
            self._chat.add(event)
        elif isinstance(whole := event.get("response") or event.get("message"), dict):
            self._body = whole | {"content": []} if kind == "message_start" else whole
        elif kind == "content_block_start":
            self._body["content"].append(event["content_block"])
        elif kind == "content_block_delta":
            block, delta = self._body["content"][-1], event["delta"]
            for source, target in (("text", "text"), ("partial_json", "arguments")):
                if delta.get(source):
                    block[target] = block.get(target, "") + delta[source]
        elif kind == "message_delta":
            self._body["usage"] |= {
                name: value for name, value in (event.get("usage") or {}).items() if value is not None
            }

    def body(self) -> Body:
        return self._body or self._chat.body()
