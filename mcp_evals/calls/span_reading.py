"""Reads a span in the conventions of OpenTelemetry's GenAI group, of OpenInference or of OpenLLMetry."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mcp_evals.calls.formats.open_telemetry import conventional
from mcp_evals.calls.messages import Body, ToolCall
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.usage import CallUsage
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.support.json_text import parsed_or

Attributes = Mapping[str, Any]

MODEL_OPERATIONS = ("chat", "embeddings", "text_completion", "generate_content")
REST_OF_STREAM = "the rest of a stream"
REMOTE_AGENT = "is of an agent whose steps were not seen. Return its tool calls in the task's output"
_KIND = ("gen_ai.operation.name", "openinference.span.kind", "llm.request.type", "traceloop.span.kind")
# Each convention's word for a call, and the GenAI operation that it is.
_OPERATIONS = {
    **{name: name for name in (*MODEL_OPERATIONS, "execute_tool")},
    "llm": "chat",
    "embedding": "embeddings",
    "completion": "text_completion",
    "tool": "execute_tool",
}
# Steps that call no tool, unless a span inside them says so.
_OTHER_KINDS = (
    *("invoke_agent", "create_agent", "invoke_workflow", "retrieval", "agent", "chain", "retriever"),
    *("reranker", "rerank", "guardrail", "evaluator", "prompt", "decision", "unknown", "workflow", "task"),
    *("execute_task", "llm_request", "vector_db_retrieve", "handoff", "session", "server", "goto"),
)
# Any other convention gives away a tool by an attribute's name, or by the value of a kind.
_NAME_FOR_TOOL = re.compile(r"tool[._]?(call|name)", re.IGNORECASE)
_NAME_FOR_KIND = ("kind", "type", "Type")

_TOOL = ("gen_ai.tool.name", "tool.name")
_ASKED_MODEL = ("gen_ai.request.model", "llm.request.model_name")
_ANSWERING_MODEL = ("gen_ai.response.model", "llm.model_name", "embedding.model_name")
_FINISH = ("gen_ai.response.finish_reasons", "llm.finish_reason", "gen_ai.completion.0.finish_reason")
_TIER = [f"{name}.response.service_tier" for name in ("openai", "gen_ai.openai", "anthropic")]
_CACHED_FOR_AN_HOUR = "anthropic.usage.cache_creation.ephemeral_1h_input_tokens"
_INPUT = (
    *("mcp_evals.input", "gen_ai.input.messages", "gen_ai.tool.call.arguments", "tool_arguments"),
    *("input.value", "traceloop.entity.input"),
)
_OUTPUT = (
    *("mcp_evals.output", "gen_ai.output.messages", "gen_ai.tool.call.result", "tool_response"),
    *("output.value", "traceloop.entity.output"),
)
_SINGLE_CALL = (
    ("function_call_name", "function_call_arguments_json"),
    ("function_call.name", "function_call.arguments"),
)
_TEXT_ENDINGS = ("stop", "end_turn", "stop_sequence")
_TOOL_ENDINGS = ("tool_call", "tool_calls", "tool_use", "function_call")
_CALL_PARTS = ("tool_call", "server_tool_call")
_OTHER_PARTS = (
    *("text", "reasoning", "thinking", "refusal", "blob", "file", "uri", "compaction"),
    *("tool_call_response", "server_tool_call_response"),
)
# The provider bills for these, and a span's counts leave them out.
_PROVIDER_SEARCHED = re.compile(r'web_search_requests\\?": ?[1-9]|"web_search_call"|srvtoolu_')
# What OpenInference writes in place of content that it was told to hide.
_HIDDEN = "__REDACTED__"


@dataclass
class SpanReading:
    """What a span stands for. None is what it does not say."""

    # The operation, the model or tool, and the reply's id, under their GenAI names.
    attributes: Body
    input: Any = None
    output: Any = None
    usage: CallUsage | None = None
    # Why the tools that it called or asked for are unknown, if they are, and the remedy.
    unread: str | None = None


def read_span(
    name: str, attributes: Attributes, *, is_whole: bool = True, is_client: bool = False
) -> SpanReading:
    """`is_whole` is false if the SDK dropped attributes at its limit. A client's span asked a service."""
    kinds = [str(attributes[key]).lower() for key in _KIND if key in attributes]
    operation = next((_OPERATIONS[kind] for kind in kinds if kind in _OPERATIONS), None)
    is_other_step = any(kind in _OTHER_KINDS for kind in kinds)
    given, output = _parsed(_first(attributes, *_INPUT)), _parsed(_first(attributes, *_OUTPUT))
    if operation == "execute_tool" or (not kinds and _first(attributes, *_TOOL)):
        tool = _first(attributes, *_TOOL, "traceloop.entity.name") or name.removeprefix("execute_tool ")
        named = {"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": tool}
        return SpanReading(named, _arguments(given), _result(output))
    usage = _usage(attributes, output)
    if operation or usage:
        return _model_call(SpanReading({}, given, output, usage), operation, attributes, is_whole)
    if is_client and "invoke_agent" in kinds:
        return SpanReading({}, given, output, unread=REMOTE_AGENT)
    is_unread = not is_other_step and (kinds or _tells_of_tool(attributes))
    why = "is of a kind that we do not know. Have its library follow the GenAI conventions"
    return SpanReading({}, given, output, unread=why if is_unread else None)


def _tells_of_tool(attributes: Attributes) -> bool:
    kinds = (
        str(value).strip('"').lower() for name, value in attributes.items() if name.endswith(_NAME_FOR_KIND)
    )
    return "tool" in kinds or any(map(_NAME_FOR_TOOL.search, attributes))


def _first(attributes: Attributes, *names: str) -> Any:
    values = (attributes.get(name) for name in names)
    return next((value for value in values if value not in (None, "", _HIDDEN)), None)


def _parsed(value: Any) -> Any:
    return parsed_or(value, value) if isinstance(value, str) else value


def _field(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else None


def _arguments(given: Any) -> Any:
    """Some instrumentation records the whole Python call. Arguments by position are then unknown."""
    if _field(given, "input_str") is not None:
        return given["input_str"] if given.get("inputs") is None else given["inputs"]
    if _field(given, "kwargs") is not None and given.keys() <= {"args", "kwargs", "sanitize_inputs_outputs"}:
        return None if given.get("args") else given["kwargs"]
    return given


def _result(output: Any) -> Any:
    """Without the envelopes of OpenLLMetry's callback and of LangChain's ToolMessage."""
    if isinstance(output, dict) and output.keys() == {"output", "kwargs"}:
        output = output["output"]
    message = _field(output, "data") or _field(output, "kwargs")
    return message.get("content") if _field(message, "type") == "tool" else output


def _usage(attributes: Attributes, body: Any) -> CallUsage | None:
    def count(open_inference: str, *gen_ai: str) -> int:
        names = (*(f"gen_ai.usage.{name}" for name in gen_ai), f"llm.token_count.{open_inference}")
        values = map(attributes.get, names)
        return next((int(one) for one in values if isinstance(one, int | float) and 0 < one < 1e15), 0)

    given = count("prompt", "input_tokens", "prompt_tokens")
    read = count("prompt_details.cache_read", "cache_read.input_tokens", "cache_read_input_tokens")
    written = count(
        "prompt_details.cache_write",
        *("cache_creation.input_tokens", "cache_write.input_tokens", "cache_creation_input_tokens"),
    )
    counts = {
        # By the conventions the input includes the cached tokens, but some packages copy Anthropic's count.
        "prompt_tokens": given if given >= read + written else given + read + written,
        "completion_tokens": count("completion", "output_tokens", "completion_tokens"),
        "cache_read_input_tokens": read,
        "cache_creation_input_tokens": written,
    }
    for_an_hour = {"ephemeral_1h_input_tokens": attributes.get(_CACHED_FOR_AN_HOUR)}
    details = {"prompt_tokens_details": {"cache_creation_token_details": for_an_hour}}
    reported = read_usage({"usage": counts | details, "service_tier": _first(attributes, *_TIER)})
    # OpenInference also keeps the provider's own reply, which has all that decides the price.
    whole = read_usage(body) if reported else None
    usage = whole if whole and whole.tokens.prompt == counts["prompt_tokens"] else reported
    said = (str(value) for name, value in attributes.items() if name in (*_OUTPUT, "metadata"))
    if usage and not usage.searches and any(map(_PROVIDER_SEARCHED.search, said)):
        usage = replace(usage, unread=(*usage.unread, "searches"))
    # Anthropic gives the input's tokens as a stream begins, and the output's only at its end.
    is_unfinished = _field(body, "type") == "message" and not body.get("stop_reason", True)
    if usage and (is_unfinished or (attributes.get("gen_ai.request.stream") and not usage.tokens.output)):
        usage = replace(usage, unread=(*usage.unread, REST_OF_STREAM))
    return usage


def _model_call(
    raw: SpanReading, operation: str | None, attributes: Attributes, is_whole: bool
) -> SpanReading:
    """`raw` has the input and output as the span gives them."""
    asked = _first(attributes, *_ASKED_MODEL) or _field(
        _parsed(attributes.get("llm.invocation_parameters")), "model"
    )
    reply_id = _field(raw.output, "id") if operation and _field(raw.output, "model") else None
    named = {
        "gen_ai.operation.name": operation,
        "gen_ai.request.model": None if asked == "unknown" else asked,
        "gen_ai.response.model": _first(attributes, *_ANSWERING_MODEL),
        "gen_ai.response.id": attributes.get("gen_ai.response.id") or reply_id,
    }
    sent = _flat_messages(attributes, "llm.input_messages.", "gen_ai.prompt.") or raw.input
    reading = SpanReading({key: value for key, value in named.items() if value}, sent, usage=raw.usage)
    if operation == "embeddings":
        return reading
    said = _flat_messages(attributes, "llm.output_messages.", "gen_ai.completion.") or raw.output
    # Text in the place of messages is JSON that was cut short.
    is_cut = not is_whole or (isinstance(said, str) and said.startswith(("[", "{")))
    reply = _reply(said) if said and not is_cut else None
    endings = _first(attributes, *_FINISH)
    ending = str(endings[0] if endings and isinstance(endings, list | tuple) else endings).lower()
    if reply and (reply.tool_calls or ending not in _TOOL_ENDINGS):
        reading.output = reply.output()
        if raw.usage and not raw.usage.tokens.output and not raw.usage.unread:
            reading.usage = replace(raw.usage, unread=("output tokens that a span does not give",))
    else:
        # An agent's span may sum the tokens of its calls, and have the agent's own output.
        reading.output = None if operation else raw.output
        # Libraries say "stop" of any reply of the Responses API, and of one whose parts they left out.
        is_emptied = any(attributes.get(name) in (_HIDDEN, "[]") for name in _OUTPUT)
        is_doubtful = is_emptied or str(named["gen_ai.response.id"]).startswith("resp_")
        if operation != "text_completion" and (is_doubtful or not (operation and ending in _TEXT_ENDINGS)):
            reading.unread = (
                "does not hold the model's reply in a form that we know. Have its library record content"
                if is_whole
                else "lost attributes at the SDK's limit. Raise OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT"
            )
    return reading


def _reply(messages: Any) -> Reply | None:
    """None unless every part is understood."""
    if isinstance(messages, dict) and "role" not in messages:
        return None
    try:
        parts = [part for message in conventional(messages, "assistant") for part in message["parts"]]
    except (TypeError, AttributeError):
        return None
    calls = [part for part in parts if part.get("type") in _CALL_PARTS]
    is_understood = all(part.get("type") in (*_CALL_PARTS, *_OTHER_PARTS) for part in parts)
    if not (parts and is_understood and all(call.get("name") for call in calls)):
        return None
    return Reply(
        "".join(str(part.get("content") or "") for part in parts if part["type"] == "text"),
        [ToolCall(call.get("id") or "", call["name"], call.get("arguments")) for call in calls],
    )


def _flat_messages(attributes: Attributes, *prefixes: str) -> list[Body]:
    """Messages that have an attribute for each field, as OpenAI's chat messages."""
    messages = []
    for flat in (item for prefix in prefixes for item in _numbered(attributes, prefix)):
        fields = {name.removeprefix("message."): value for name, value in flat.items()}
        texts = (block.get("message_content.text", "") for block in _numbered(fields, "contents."))
        calls = [
            _flat_call(call, "tool_call.id", "tool_call.function.name", "tool_call.function.arguments")
            or _flat_call(call, "id", "name", "arguments")
            for call in _numbered(fields, "tool_calls.")
        ]
        for names in _SINGLE_CALL:
            calls += filter(None, [_flat_call(fields, "", *names)])
        message = {
            "role": fields.get("role"),
            "content": fields.get("content") or "".join(texts),
            "tool_call_id": fields.get("tool_call_id"),
            "tool_calls": calls,
        }
        messages.append({key: value for key, value in message.items() if value})
    return messages


def _flat_call(fields: Attributes, id: str, name: str, arguments: str) -> Body:
    if name not in fields:
        return {}
    return {
        "id": fields.get(id),
        "function": {"name": fields[name], "arguments": fields.get(arguments, "{}")},
    }


def _numbered(attributes: Attributes, prefix: str) -> list[Body]:
    """The items of a list that is written as `prefix0.name`, `prefix1.name` and so on."""
    items: dict[int, Body] = defaultdict(dict)
    for name, value in attributes.items():
        if name.startswith(prefix):
            number, _, rest = name.removeprefix(prefix).partition(".")
            if number.isdecimal():
                items[int(number)][rest] = value
    return [items[number] for number in sorted(items)]
