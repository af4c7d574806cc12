"""OpenAI's chat completions, its older text completions, and its embeddings."""

from typing import Any

from mcp_evals.calls.formats.base import Body, Gathered, WireFormat, as_output, error_message, tool_call

_COPIED_FROM_CHUNKS = ("id", "model", "usage", "error", "service_tier")


class ChatCompletions(WireFormat):
    provider = "openai"
    ends_with_usage = True

    def fits(self, request: Body) -> bool:
        return isinstance(request.get("messages"), list) or ("model" in request and "prompt" in request)

    def input(self, request: Body) -> Any:
        return request.get("messages", request.get("prompt"))

    def output(self, reply: Body) -> Any:
        choice = _first_choice(reply)
        message = choice.get("message") or {}
        calls = []
        for call in message.get("tool_calls") or ():
            called = call.get("function") or call.get("custom") or {}
            calls.append(
                tool_call(call.get("id"), called.get("name"), called.get("arguments", called.get("input")))
            )
        if called := message.get("function_call"):
            calls.append(tool_call(None, called.get("name"), called.get("arguments")))
        return as_output([_text(message.get("content")), message.get("refusal"), choice.get("text")], calls)

    def error(self, reply: Body) -> str | None:
        choice = _first_choice(reply)
        if choice.get("error") or choice.get("finish_reason") == "error":
            return error_message(choice.get("error") or "The reply ended in an error.")
        return super().error(reply)

    def gather(self, events: list[Body]) -> Gathered:
        body: Body = {}
        ending: Body = {}
        texts: list[str] = []
        calls: list[Body] = []
        for event in events:
            body |= {key: event[key] for key in _COPIED_FROM_CHUNKS if event.get(key)}
            choice = _first_choice(event)
            ending |= {key: choice[key] for key in ("finish_reason", "error") if choice.get(key)}
            delta = choice.get("delta") or {}
            texts.append(_text(delta.get("content")) or delta.get("refusal") or choice.get("text") or "")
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

    def output(self, reply: Body) -> None:
        """Vectors are long, and of no use in a trace."""


def _first_choice(body: Body) -> Body:
    return next((choice for choice in body.get("choices") or () if not choice.get("index")), {})


def _text(content: Any) -> str | None:
    return "".join(part.get("text") or "" for part in content) if isinstance(content, list) else content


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
