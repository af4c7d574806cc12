"""When two requests are the same one. Every part counts, in its order, unless it is listed here."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from mcp_evals.calls.messages import Body, results_in
from mcp_evals.support.credentials import CONTENT_KEYS, is_credential, is_signature
from mcp_evals.support.redaction import redact

# These describe the transfer, the client, the account or a trace, and never change a model's answer.
_IGNORED_HEADERS = re.compile(
    r"host|connection|keep-alive|content-length|transfer-encoding|accept-encoding|expect|date|sec-fetch-.*"
    r"|(x-(amz-)?)?user-agent|x-stainless-.*|x-goog-api-client|amz-sdk-.*|x-amz-date|x-server-timeout"
    r"|http-referer|x-title|anthropic-dangerous-direct-browser-access"
    r"|openai-(organization|project)|x-goog-user-project"
    r"|(x-(ms-)?(client-)?)?request-id|(x-)?idempotency-key|x-correlation-id"
    r"|traceparent|tracestate|baggage|sentry-trace|b3|x-b3-.*|x-datadog-.*|x-amzn-trace-id"
)
_USUAL_VALUES = {
    "accept": re.compile(r"((\*/\*|application/json|text/event-stream|text/plain),? ?)+"),
    "accept-language": re.compile(r"\*"),
    "content-type": re.compile(r"application/json(; ?charset=utf-8)?", re.IGNORECASE),
}
MESSAGE_KEYS = ("messages", "input", "contents")
# The value of a key such as "id", "tool_call_id" or "toolUseId", in JSON text.
_ID_VALUE = re.compile(r'(?<=[iI]d": )"[^"\\]+"')
_LEFT_OUT = "[ignored]"
# By the key that names it, what a reply may depend on although it is not in the request.
_KEPT_ELSEWHERE = {
    **dict.fromkeys(("vector_store_ids", "fileSearchStoreNames", "data_sources"), "a store of documents"),
    **dict.fromkeys(("vertexRagStore", "vertexAiSearch"), "a store of documents"),
    **dict.fromkeys(("server_url", "connector_id", "mcp_servers", "mcpServers"), "a remote MCP server"),
    **dict.fromkeys(("guardrailConfig", "x-amzn-bedrock-guardrailidentifier"), "a guardrail"),
    "promptVariables": "a stored prompt",
    "conversation": "a stored conversation",
    "cachedContent": "cached content",
    "skills": "a stored skill",
}
_as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def header_counts(name: str, value: str) -> bool:
    """Whether a header, named in lower case, is a part of what the model is asked."""
    if _IGNORED_HEADERS.fullmatch(name) or is_signature(name) or is_credential(name, value):
        return False
    return not (name in _USUAL_VALUES and _USUAL_VALUES[name].fullmatch(value))


def outline(endpoint: str, headers: dict[str, str], body: Body) -> Body:
    """All of a request that decides its answer, given the parts that count, without their credentials.

    The order of the headers, and of the body's outermost keys, means nothing to any server.
    """
    named = {(f"{name} header" if name in body else name): value for name, value in headers.items()}
    return dict(sorted({"the endpoint": endpoint, **named, **with_numbered_call_ids(body)}.items()))


def request_key(outlined: Body, patterns: Sequence[str]) -> str:
    """`patterns` are the `replay_ignore` setting. Recordings are lost if this key changes."""
    parts = dict(without_ignored(outlined, patterns))
    # What the model reads counts even where it looks like a key.
    content = {name: parts.pop(name) for name in CONTENT_KEYS if name in parts}
    text = _as_json(content) + redact(_as_json(parts))
    return hashlib.sha256(text.encode()).hexdigest()


def without_ignored(value: Any, patterns: Sequence[str], place: str = "") -> Any:
    """A pattern leaves out a part whose whole place it matches, and otherwise what it matches in any text."""
    if not patterns:
        return value
    if isinstance(value, str):
        for pattern in patterns:
            value = re.sub(pattern, _LEFT_OUT, value)
    elif isinstance(value, list):
        return [without_ignored(item, patterns, f"{place}[{index}]") for index, item in enumerate(value)]
    elif isinstance(value, dict):
        places = {key: f"{place}.{key}".lstrip(".") for key in value}
        return {
            key: without_ignored(item, patterns, places[key])
            for key, item in value.items()
            if not any(re.fullmatch(pattern, places[key], re.IGNORECASE) for pattern in patterns)
        }
    return value


def with_numbered_call_ids(body: Body, *, even_without_their_calls: bool = False) -> Body:
    """Frameworks make up random ids for tool calls that came without one, as Gemini's do.

    The id of a result whose call is not in the request stays, since nothing else says what it answers.
    """
    messages: list[Any] = next((body[name] for name in MESSAGE_KEYS if isinstance(body.get(name), list)), [])
    quoted = dict.fromkeys(json.dumps(result.id) for result in results_in(messages) if _is_random(result.id))
    if not quoted:
        return body
    text = json.dumps(body)
    paired = [one for one in quoted if even_without_their_calls or text.count(one) > 1]
    numbers = {one: f'"call {number}"' for number, one in enumerate(paired, 1)}
    text = _ID_VALUE.sub(lambda found: numbers.get(found[0], found[0]), text)
    numbered: Body = json.loads(text)
    return numbered


def _is_random(call_id: Any) -> bool:
    """A short id, such as "1", could also be an ordinary value in the request."""
    return isinstance(call_id, str) and len(call_id) >= 12


def field_orders(value: Any) -> Iterator[list[str]]:
    """The fields of each schema in these settings, in the order in which a model writes them."""
    if isinstance(value, dict):
        if isinstance(value.get("properties"), dict):
            yield list(value["properties"])
        value = [value[name] for name in sorted(value)]
    if isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                yield from field_orders(item)


def kept_elsewhere(outlined: Body) -> list[str]:
    """What the request only names, so that a change to it leaves the request as it was."""
    found = set(_named_in({name: value for name, value in outlined.items() if name not in MESSAGE_KEYS}))
    if isinstance(prompt := outlined.get("prompt"), dict) and "id" in prompt and not prompt.get("version"):
        found.add("a stored prompt")
    return sorted(found)


def _named_in(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _named_in(item)
    elif isinstance(value, dict):
        for name, item in value.items():
            if name in _KEPT_ELSEWHERE and item:
                yield _KEPT_ELSEWHERE[name]
            elif name not in ("properties", "metadata", "variables"):
                yield from _named_in(item)
