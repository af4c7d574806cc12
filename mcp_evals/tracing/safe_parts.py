"""The parts of a span that cannot hold content. Redaction keeps these, and drops all else."""

import re
from collections.abc import Mapping
from typing import Any

_SAFE_ATTRIBUTES = re.compile(
    r"""
    gen_ai\.(operation\.name | provider\.name | system | output\.type | conversation\.id | data_source\.id)
    | gen_ai\.(agent\.(name|id) | tool\.(name|type|call\.id) | response\.(id|model|finish_reasons))
    | gen_ai\.request\.(model|temperature|top_p|top_k|max_tokens|seed|stream|(frequency|presence)_penalty)
    | (gen_ai\.openai | openai | anthropic)\.response\.service_tier
    | openinference\.span\.kind | traceloop\.span\.kind | tool\.name | embedding\.model_name
    | llm\.(model_name | provider | system | finish_reason | request\.type)
    | http\.(route | request\.method | response\.status_code) | server\.(address|port) | db\.system(\.name)?
    | code\.(file\.path | line\.number | function\.name) | error\.type | otel\.scope\.name
    | session\.(id|name) | mcp_evals\.(tag|prompt)\..*
    """,
    re.VERBOSE,
)
_COUNTS = ("gen_ai.usage.", "llm.token_count.", "anthropic.usage.")
_NAME_IN_CODE = re.compile(r"[A-Za-z_.]{1,60}")


def safe_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in attributes.items()
        if _SAFE_ATTRIBUTES.fullmatch(str(name))
        or (str(name).startswith(_COUNTS) and isinstance(value, int | float))
    }


def safe_name(name: str, attributes: Mapping[str, Any]) -> str:
    """Some libraries name a span after its task or its query. Such a span is named after its kind."""
    safe = safe_attributes(attributes)
    is_quoted = any(name in str(value) for key, value in attributes.items() if key not in safe)
    if (_NAME_IN_CODE.fullmatch(name) and not is_quoted) or set(name.split()) <= set(map(str, safe.values())):
        return name
    kind = safe.get("gen_ai.operation.name") or safe.get("openinference.span.kind") or "span"
    subject = safe.get("gen_ai.tool.name") or safe.get("tool.name") or safe.get("gen_ai.request.model")
    return f"{kind} {subject}" if subject else str(kind)
