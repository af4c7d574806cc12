"""One span's data, whether it is ours or the application's, and where it goes when it ends."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from mcp_evals.calls.prices import cost_of
from mcp_evals.calls.span_reading import MODEL_OPERATIONS
from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.core.case import ABSENT
from mcp_evals.core.context import TrialContext, current_role, current_run, current_trial
from mcp_evals.core.trial_spans import Original, SpanRecord
from mcp_evals.project.settings import Settings
from mcp_evals.store.database import timestamp
from mcp_evals.store.traces import COLUMNS
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import clipped, encode
from mcp_evals.tracing.options import without_keys
from mcp_evals.tracing.writer import writer

OWN_LIBRARY = "mcp_evals"
# Attributes that have a column or a table of their own.
_KEPT_APART = (
    *("mcp_evals.", "session.", "gen_ai.prompt", "gen_ai.completion", "gen_ai.system_instructions"),
    *("gen_ai.input.messages", "gen_ai.tool.call.arguments", "llm.input_messages."),
    *("gen_ai.output.messages", "gen_ai.tool.call.result", "llm.output_messages."),
)
_JSON_COLUMNS = ("prompts", "attributes", "input", "output")


@dataclass(eq=False, slots=True)
class SpanData:
    """`input` and `output` are plain data, or ABSENT."""

    name: str
    attributes: dict[str, Any]
    id: str = ""
    trace_id: str = ""
    parent_id: str | None = None
    # The parent itself, if it is in this process.
    parent: "SpanData | None" = None
    started_at: float = field(default_factory=time.time)
    ended_at: float | None = None
    trial: TrialContext | None = field(default_factory=current_trial)
    role: str = field(default_factory=current_role)
    is_in_run: bool = field(default_factory=lambda: current_run() is not None)
    input: Any = ABSENT
    output: Any = ABSENT
    error: str | None = None
    prompts: dict[str, str] = field(default_factory=dict)
    tokens: Tokens | None = None
    # All that decides the price, for a call that has none yet.
    usage: CallUsage | None = None
    cost_usd: float | None = None
    original: Original | None = None
    # We saw the call itself, and did not take its figures from attributes.
    is_own_model_call: bool = False
    # It describes a model call that another span stands for.
    is_duplicate: bool = False
    # These two are as in `SpanRecord`.
    same_call_as: str | None = None
    unread: str | None = None

    @property
    def library(self) -> str:
        return str(self.attributes.get("otel.scope.name", OWN_LIBRARY))

    @property
    def operation(self) -> Any:
        return self.attributes.get("gen_ai.operation.name")

    @property
    def model(self) -> str | None:
        named = self.attributes.get("gen_ai.request.model") or self.attributes.get("gen_ai.response.model")
        return str(named) if named else None

    @property
    def kind(self) -> str:
        if self.operation == "execute_tool":
            return "tool"
        is_model_call = self.operation in MODEL_OPERATIONS or self.tokens is not None
        return "model" if is_model_call and not self.is_duplicate else "span"


# The name that pickles of earlier releases hold.
Step = SpanData


def keep(data: SpanData) -> None:
    """A span that began in a trial belongs to that case, and one outside a run is the application's."""
    if data.trial:
        data.trial.add_span(_record(data))
    elif not data.is_in_run:
        writer.put(("spans", partial(_row, data)))


def _values(data: SpanData) -> dict[str, Any]:
    attributes, tokens = data.attributes, data.tokens
    return {
        "id": data.id,
        "trace_id": data.trace_id,
        "parent_id": data.parent_id,
        "name": data.name,
        "kind": data.kind,
        "started_at": data.started_at,
        "duration_s": (data.ended_at or data.started_at) - data.started_at,
        "error": data.error,
        "session_id": _text(attributes.get("session.id")),
        "session_name": _text(attributes.get("session.name")),
        "model": data.model,
        "completion_id": _text(attributes.get("gen_ai.response.id")),
        "input_tokens": tokens and tokens.prompt,
        "output_tokens": tokens and tokens.output,
        "cost_usd": data.cost_usd,
        "prompts": data.prompts or None,
        "attributes": _other_attributes(attributes) or None,
    }


def _content(data: SpanData) -> dict[str, Any]:
    sides = {"input": data.input, "output": data.output}
    return {side: value for side, value in sides.items() if value is not ABSENT}


def _record(data: SpanData) -> SpanRecord:
    values = _values(data) | {"original": data.original, "role": None if data.role == "task" else data.role}
    is_repeat = data.is_duplicate and data.operation in MODEL_OPERATIONS and data.library != OWN_LIBRARY
    # A call that failed has no reply to read.
    if not data.is_duplicate and not (data.error and data.kind == "model"):
        values["unread"] = data.unread
    elif is_repeat and not data.unread:
        values["same_call_as"] = data.same_call_as
    # A second copy of a call's messages would show a judge each step twice.
    messages = {} if is_repeat and not values.get("same_call_as") else _content(data)
    return cast(SpanRecord, {key: value for key, value in values.items() if value is not None} | messages)


def _row(data: SpanData, settings: Settings) -> list[Any]:
    """Made on the writer's thread, which also spares the application the pricing."""
    values = _values(data)
    if data.cost_usd is None and data.model and data.tokens:
        values["cost_usd"] = cost_of(data.model, data.usage or data.tokens, settings)
    values["started_at"] = timestamp(data.started_at)
    cells = {name: redact(value) if type(value) is str else value for name, value in values.items()}
    as_json = {name: value for name in _JSON_COLUMNS if (value := values.get(name))} | _content(data)
    cells |= {name: encode(without_keys(value)) for name, value in as_json.items()}
    return [cells.get(column) for column in COLUMNS["spans"]]


def _other_attributes(attributes: Mapping[str, Any]) -> Any:
    return clipped({name: value for name, value in attributes.items() if not name.startswith(_KEPT_APART)})


def _text(value: Any) -> str | None:
    return None if value is None else str(value)
