"""Gemini's generateContent, on Google AI and on Vertex."""

from typing import Any

from mcp_evals.calls.formats.base import Gathered, WireFormat, reply_of, with_system
from mcp_evals.calls.messages import Body, ToolCall, text_of
from mcp_evals.calls.reply import Reply


class GenerateContent(WireFormat):
    provider = "gcp.gemini"

    def fits(self, request: Body) -> bool:
        return "contents" in request

    def input(self, request: Body) -> Any:
        system = request.get("systemInstruction") or request.get("system_instruction")
        text = text_of(system.get("parts")) if isinstance(system, dict) else system
        return with_system(text, request.get("contents"))

    def content(self, body: Body) -> Reply:
        parts = _parts(body)
        asked = [part["functionCall"] for part in parts if part.get("functionCall")]
        calls = [ToolCall(call.get("id"), call.get("name"), call.get("args")) for call in asked]
        return reply_of((part.get("text") for part in parts if not part.get("thought")), calls)

    def gather(self, events: list[Body]) -> Gathered:
        body: Body = {}
        parts: list[Body] = []
        is_whole, grounding = False, None
        for event in events:
            body |= event
            parts += _parts(event)
            grounding = _first_candidate(event).get("groundingMetadata") or grounding
            is_blocked = (event.get("promptFeedback") or {}).get("blockReason")
            is_whole |= bool(_first_candidate(event).get("finishReason") or is_blocked)
        candidate = {"content": {"parts": parts}, "groundingMetadata": grounding}
        return Gathered(body | {"candidates": [candidate]}, is_whole)


def _first_candidate(body: Body) -> Body:
    return next((one for one in body.get("candidates") or () if not one.get("index")), {})


def _parts(body: Body) -> list[Body]:
    return list((_first_candidate(body).get("content") or {}).get("parts") or ())
