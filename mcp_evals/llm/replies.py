"""A model's reply in one shape, from the OpenAI format that every route returns."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from mcp_evals.core.text import show
from mcp_evals.llm.errors import Refusal
from mcp_evals.llm.usage import Tokens, read_usage


@dataclass
class Reply:
    text: str = ""
    tool_calls: list[dict[str, Any]] = field(default_factory=list)
    vectors: list[list[float]] = field(default_factory=list)
    cut_off: bool = False
    tokens: Tokens | None = None
    id: str | None = None

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"tokens": self.tokens and asdict(self.tokens)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Reply":
        fields: dict[str, Any] = stored | {"tokens": stored["tokens"] and Tokens(**stored["tokens"])}
        return cls(**fields)


def tokens_of(usage: Any) -> Tokens | None:
    """From the usage of OpenAI's chat or responses API, or of Anthropic's."""
    found = read_usage({"usage": usage})
    return found.tokens if found else None


def read_reply(body: Any, inputs: int | None) -> Reply:
    """`inputs` is how many texts were sent for embedding, or None for a chat."""
    if isinstance(body, dict) and body.get("error"):
        error = body["error"] if isinstance(body["error"], dict) else {"message": body["error"]}
        raise Refusal(
            error["code"] if error.get("code") in range(400, 600) else 502, str(error.get("message") or error)
        )
    try:
        reply = Reply(tokens=tokens_of(body.get("usage")), id=body.get("id"))
        if inputs is not None:
            rows = sorted(body["data"], key=lambda row: row.get("index") or 0)
            reply.vectors = [[float(value) for value in row["embedding"]] for row in rows]
            if len(rows) != inputs or not all(
                vector and math.isfinite(sum(vector)) for vector in reply.vectors
            ):
                raise ValueError
            return reply
        choice = body["choices"][0]
        content = choice["message"].get("content") or choice["message"].get("refusal") or ""
        reply.text = (
            content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
        )
        reply.cut_off = choice.get("finish_reason") in ("length", "max_tokens")
        for call in choice["message"].get("tool_calls") or ():
            reply.tool_calls.append(
                {
                    "id": call.get("id") or "",
                    "name": call["function"]["name"],
                    "arguments": call["function"].get("arguments") or "{}",
                }
            )
    except (KeyError, IndexError, TypeError, AttributeError, ValueError):
        raise Refusal(502, f"its answer is not a model's reply: {show(body, 200)}") from None
    return reply


class Stream:
    """Gathers a chat's chunks into the body that it would have had unstreamed."""

    def __init__(self) -> None:
        self._texts: list[str] = []
        self._calls: dict[Any, dict[str, Any]] = {}
        self._rest: dict[str, Any] = {}
        self._finish: str | None = None

    def add(self, chunk: Mapping[str, Any]) -> str:
        """The text that this chunk brings."""
        self._rest |= {key: chunk[key] for key in ("id", "model", "usage", "error") if chunk.get(key)}
        choice = (chunk.get("choices") or [{}])[0]
        delta = choice.get("delta") or {}
        self._finish = choice.get("finish_reason") or self._finish
        for part in delta.get("tool_calls") or ():
            call = self._calls.setdefault(
                part.get("index"), {"id": part.get("id"), "function": {"name": "", "arguments": ""}}
            )
            for key in ("name", "arguments"):
                call["function"][key] += (part.get("function") or {}).get(key) or ""
        self._texts.append(text := delta.get("content") or "")
        return text

    @property
    def finished(self) -> bool:
        return self._finish is not None or "error" in self._rest

    def body(self) -> dict[str, Any]:
        message = {
            "role": "assistant",
            "content": "".join(self._texts),
            "tool_calls": list(self._calls.values()) or None,
        }
        return self._rest | {"choices": [{"message": message, "finish_reason": self._finish}]}
