"""A model's reply in one shape, from the OpenAI format that every route returns."""

import base64
import math
import struct
from collections.abc import Mapping
from typing import Any

from mcp_evals.calls.reply import Reply
from mcp_evals.calls.usage import read_usage
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.support.text import show

# Reasoning and its signatures, which providers require back with the next turn of a tool loop.
_CARRIED = (
    *("thinking_blocks", "reasoning_content", "reasoning", "reasoning_details", "reasoning_items"),
    *("extra_content", "thought_signature"),
)


def read_reply(body: Any, inputs: int | None) -> Reply:
    """`inputs` is how many texts were sent for embedding, or None for a chat."""
    if isinstance(body, dict) and body.get("error"):
        raise _failure(body["error"], statuses=range(400, 600))
    try:
        reply = Reply(usage=read_usage(body), id=body.get("id"))
        if inputs is None:
            _read_choice(body["choices"][0], reply)
        else:
            reply.vectors = _vectors(body["data"], inputs)
    except (KeyError, IndexError, TypeError, AttributeError, ValueError, struct.error):
        raise FailedRequest(502, f"its answer is not a model's reply: {show(body, 200)}") from None
    return reply


def _failure(error: Any, statuses: range | tuple[int, ...]) -> FailedRequest:
    details = error if isinstance(error, dict) else {"message": error}
    status = details["code"] if details.get("code") in statuses else 502
    return FailedRequest(status, str(details.get("message") or error))


def _read_choice(choice: dict[str, Any], reply: Reply) -> None:
    # litellm moves what it does not know into this field.
    specific = choice.get("provider_specific_fields") or {}
    error = choice.get("error") or specific.get("error")
    if error or "error" in (choice.get("finish_reason"), specific.get("native_finish_reason")):
        raise _failure(error or 'the reply broke off with finish_reason "error"', statuses=(429,))
    message = choice["message"]
    content = message.get("content") or ""
    reply.text = content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
    reply.refusal = message.get("refusal") or (message.get("provider_specific_fields") or {}).get("refusal")
    reply.finish_reason = choice.get("finish_reason")
    reply.carried = _carried(message)
    for call in message.get("tool_calls") or ():
        function = call["function"]
        arguments = function.get("arguments") or "{}"
        reply.tool_calls.append(
            {"id": call.get("id") or "", "name": function["name"], "arguments": arguments}
        )
        reply.carried_by_calls.append(_carried(call))


def _carried(source: dict[str, Any]) -> dict[str, Any]:
    carried = {key: source[key] for key in _CARRIED if source.get(key)}
    specific = source.get("provider_specific_fields") or {}
    if signatures := {key: value for key, value in specific.items() if "signature" in key and value}:
        carried["provider_specific_fields"] = signatures
    if specific.get("reasoning_details"):
        carried["reasoning_details"] = specific["reasoning_details"]
    return carried


def _vectors(data: list[dict[str, Any]], inputs: int) -> list[list[float]]:
    vectors = [_vector(row["embedding"]) for row in sorted(data, key=lambda row: row.get("index") or 0)]
    if len(vectors) != inputs or not all(vector and math.isfinite(sum(vector)) for vector in vectors):
        raise ValueError
    return vectors


def _vector(embedding: Any) -> list[float]:
    if isinstance(embedding, str):
        return [value for (value,) in struct.iter_unpack("<f", base64.b64decode(embedding))]
    return [float(value) for value in embedding]


class Stream:
    """Gathers a chat's chunks into the body that it would have had unstreamed."""

    def __init__(self) -> None:
        self._texts: list[str] = []
        self._refusal = ""
        self._calls: dict[Any, dict[str, Any]] = {}
        self._rest: dict[str, Any] = {}
        self._ending: dict[str, Any] = {"finish_reason": None}

    def add(self, chunk: Mapping[str, Any]) -> str:
        """The text that this chunk brings."""
        kept = ("id", "model", "usage", "service_tier", "error")
        self._rest |= {key: chunk[key] for key in kept if chunk.get(key)}
        choice = (chunk.get("choices") or [{}])[0]
        if choice.get("index"):
            # With n > 1, the chunks of the other choices come in between.
            return ""
        self._ending |= {key: choice[key] for key in ("finish_reason", "error") if choice.get(key)}
        delta = choice.get("delta") or {}
        for part in delta.get("tool_calls") or ():
            empty = {"id": part.get("id"), "function": {"name": "", "arguments": ""}}
            call = self._calls.setdefault(part.get("index", part.get("id")), empty)
            for key in ("name", "arguments"):
                call["function"][key] += (part.get("function") or {}).get(key) or ""
        self._refusal += delta.get("refusal") or ""
        content = delta.get("content") or ""
        text = content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
        if text:
            self._texts.append(text)
        return text

    @property
    def has_text(self) -> bool:
        """Whether any text has arrived."""
        return bool(self._texts)

    @property
    def finished(self) -> bool:
        """Whether a chunk has said that the reply is at its end."""
        return self._ending["finish_reason"] is not None or "error" in self._rest

    def body(self) -> dict[str, Any]:
        """The reply so far."""
        message: dict[str, Any] = {
            "role": "assistant",
            "content": "".join(self._texts),
            "tool_calls": list(self._calls.values()) or None,
        }
        if self._refusal:
            message["refusal"] = self._refusal
        return self._rest | {"choices": [{"message": message, **self._ending}]}
