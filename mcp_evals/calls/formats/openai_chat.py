"""OpenAI's chat completions, its older text completions, and its embeddings."""

import base64
import math
import struct
from typing import Any

from mcp_evals.calls.formats.base import Gathered, WireFormat, error_message
from mcp_evals.calls.messages import Body, ToolCall
from mcp_evals.calls.reply import Reply

# Reasoning and its signatures, which providers require back with the next turn of a tool loop.
_CARRIED = (
    *("thinking_blocks", "reasoning_content", "reasoning", "reasoning_details", "reasoning_items"),
    *("extra_content", "thought_signature"),
)
_COPIED_FROM_CHUNKS = ("id", "model", "usage", "error", "service_tier")


class ChatCompletions(WireFormat):
    provider = "openai"
    ends_with_usage = True

    def fits(self, request: Body) -> bool:
        return isinstance(request.get("messages"), list) or ("model" in request and "prompt" in request)

    def input(self, request: Body) -> Any:
        return request.get("messages", request.get("prompt"))

    def content(self, body: Body) -> Reply:
        choice = _first_choice(body)
        reply = read_choice(choice)
        # To a trace, a refusal and the forms of the older APIs are an answer like any other.
        reply.text += (reply.refusal or "") + (choice.get("text") or "")
        if called := (choice.get("message") or {}).get("function_call"):
            reply.tool_calls.append(_tool_call({"function": called}))
        if choice.get("error") or reply.finish_reason == "error":
            reply.error = error_message(choice.get("error") or "The reply ended in an error.")
        return reply

    def gather(self, events: list[Body]) -> Gathered:
        body: Body = {}
        ending: Body = {}
        texts: list[str] = []
        calls: list[Body] = []
        for event in events:
            for source in (event.get("x_groq") or {}, event):
                body |= {key: source[key] for key in _COPIED_FROM_CHUNKS if source.get(key)}
            choice = _first_choice(event)
            ending |= {key: choice[key] for key in ("finish_reason", "error") if choice.get(key)}
            delta = choice.get("delta") or {}
            texts.append(text_in_chunk(event) or delta.get("refusal") or choice.get("text") or "")
            for part in delta.get("tool_calls") or ():
                _add_to_calls(calls, part)
            if delta.get("function_call"):
                _add_to_calls(calls, {"function": delta["function_call"]})
        body["choices"] = [{"message": {"content": "".join(texts), "tool_calls": calls}, **ending}]
        # The usage follows the finish reason, and the closing marker follows both.
        is_whole = bool(events) and ("done" in events[-1] or (bool(ending) and "usage" in body))
        return Gathered(body, is_whole)


class Embeddings(WireFormat):
    provider = "openai"
    operation = "embeddings"

    def fits(self, request: Body) -> bool:
        return "input" in request and "model" in request

    def input(self, request: Body) -> Any:
        return request.get("input")

    def content(self, body: Body) -> Reply:
        return Reply(has_output=False)


def read_choice(choice: Body) -> Reply:
    """One of the choices of a chat completion."""
    message = choice.get("message") or {}
    calls = message.get("tool_calls") or ()
    return Reply(
        text=_text(message.get("content")),
        tool_calls=[_tool_call(call) for call in calls],
        finish_reason=choice.get("finish_reason"),
        refusal=message.get("refusal"),
        carried=_carried(message),
        carried_by_calls=[_carried(call) for call in calls],
    )


def text_in_chunk(chunk: Body) -> str:
    """The text that one chunk of a chat's stream adds to its first choice."""
    return _text((_first_choice(chunk).get("delta") or {}).get("content"))


def gather_with_refusal_apart(chunks: list[Body]) -> Body:
    """A stream's body for a caller that must tell an answer from a refusal, which a trace need not."""
    body = ChatCompletions().gather(chunks).body
    refusal = "".join((_first_choice(chunk).get("delta") or {}).get("refusal") or "" for chunk in chunks)
    body["choices"][0]["message"] |= {
        "content": "".join(map(text_in_chunk, chunks)),
        "refusal": refusal or None,
    }
    return body


def read_vectors(data: list[dict[str, Any]], inputs: int) -> list[list[float]]:
    """The embeddings in order. It raises unless each of the `inputs` texts has one, of finite numbers."""
    vectors = [_vector(row["embedding"]) for row in sorted(data, key=lambda row: row.get("index") or 0)]
    if len(vectors) != inputs or not all(vector and math.isfinite(sum(vector)) for vector in vectors):
        raise ValueError
    return vectors


def _vector(embedding: Any) -> list[float]:
    if isinstance(embedding, str):
        return [value for (value,) in struct.iter_unpack("<f", base64.b64decode(embedding))]
    return [float(value) for value in embedding]


def _tool_call(given: Any) -> ToolCall:
    called: Any = given.get("function") or given.get("custom") or {}
    return ToolCall(given.get("id"), called.get("name"), called.get("arguments", called.get("input")))


def _carried(source: dict[str, Any]) -> dict[str, Any]:
    carried = {key: source[key] for key in _CARRIED if source.get(key)}
    specific = source.get("provider_specific_fields") or {}
    if signatures := {key: value for key, value in specific.items() if "signature" in key and value}:
        carried["provider_specific_fields"] = signatures
    if specific.get("reasoning_details"):
        carried["reasoning_details"] = specific["reasoning_details"]
    return carried


def _first_choice(body: Body) -> Body:
    return next((choice for choice in body.get("choices") or () if not choice.get("index")), {})


def _text(content: Any) -> str:
    return content if isinstance(content, str) else "".join(part.get("text") or "" for part in content or ())


def _add_to_calls(calls: list[Body], part: Body) -> None:
    """Some servers give every call the index 0, or none, so a new id also starts a new call."""
    call = next((call for call in reversed(calls) if call["index"] == part.get("index")), None)
    if call is None or (part.get("id") and part["id"] != call["id"]):
        call = {"index": part.get("index"), "id": part.get("id"), "function": {"name": "", "arguments": ""}}
        calls.append(call)
    piece = part.get("function") or {}
    if piece.get("name") and piece["name"] != call["function"]["name"]:
        call["function"]["name"] += piece["name"]
    call["function"]["arguments"] += piece.get("arguments") or ""
