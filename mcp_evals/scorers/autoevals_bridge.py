"""The scorers of the autoevals package, with their calls going through `llm`."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.errors import ScorerError, UsageError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions
from mcp_evals.core.settings import current_settings
from mcp_evals.core.storable import encode, to_plain
from mcp_evals.core.templates import look_up
from mcp_evals.core.text import as_text, did_you_mean
from mcp_evals.scorers.model_scorer import ModelScorer, ModelUse, case_variables, field_value

if TYPE_CHECKING:
    from mcp_evals.llm.replies import Reply

# Each scorer's module, the fields that it needs, and whether it calls a judge and an embedding model.
_SCORERS = {
    "Factuality": ("llm", "input output expected", "judge"),
    "Security": ("llm", "output", "judge"),
    "ContextRecall": ("ragas", "input output expected context", "judge"),
    "ContextPrecision": ("ragas", "input output expected context", "judge"),
    "ContextRelevancy": ("ragas", "input output context", "judge"),
    "Faithfulness": ("ragas", "input output context", "judge"),
    "AnswerRelevancy": ("ragas", "input output context", "judge embedding"),
    "AnswerCorrectness": ("ragas", "input output expected", "judge embedding"),
    "AnswerSimilarity": ("ragas", "output expected", "embedding"),
    "JSONDiff": ("json", "output expected", ""),
    "ValidJSON": ("json", "output", ""),
}
_RAGAS = [name for name, (module, _, _) in _SCORERS.items() if module == "ragas"]
Fields = Mapping[str, str | Callable[[dict[str, Any]], Any]]


def autoevals(
    scorer: str,
    /,
    *,
    fields: Fields | None = None,
    model: str | None = None,
    embedding_model: str | None = None,
    api_base: str | None = None,
    arguments: Mapping[str, Any] | None = None,
    **options: Unpack[ScorerOptions],
) -> Any:
    """One scorer of autoevals, or for "Ragas" a list of its retrieval scorers.

    `fields` says where its input, output, expected and context come from, as in {"context":
    "output.sources"}. `arguments` go to its constructor.
    """
    if find_spec("autoevals") is None:
        raise UsageError(
            f"scorers.autoevals needs the autoevals extra. Run: {sys.executable} -m pip install autoevals"
        )
    if scorer.lower() == "ragas":
        prefix = f"{options['name']}_" if options.get("name") else ""
        shared: dict[str, Any] = {
            "fields": fields,
            "model": model,
            "embedding_model": embedding_model,
            "api_base": api_base,
            **options,
        }
        shared.pop("name", None)
        return [autoevals(name, name=prefix + name, **shared) for name in _RAGAS]
    if scorer not in _SCORERS:
        raise UsageError(
            f"autoevals has no scorer {scorer!r} here.{did_you_mean(scorer, _SCORERS)} Use one of "
            f"{', '.join(_SCORERS)} or Ragas."
        )
    if unknown := set(fields or ()) - {"input", "output", "expected", "context"}:
        raise UsageError(f"fields maps input, output, expected and context, not {min(unknown)!r}.")
    purposes = _SCORERS[scorer][2].split()
    models = {"judge": model, "embedding": embedding_model or (model if purposes == ["embedding"] else None)}
    return _bridged(
        scorer,
        fields or {},
        {purpose: ModelUse(purpose, models[purpose], api_base) for purpose in purposes},
        dict(arguments or {}),
        options,
    )


def _bridged(
    name: str, fields: Fields, uses: dict[str, ModelUse], arguments: dict[str, Any], options: ScorerOptions
) -> Scorer:
    module, needed, _ = _SCORERS[name]
    sources = {field: fields.get(field, field) for field in needed.split()}
    kind = getattr(import_module(f"autoevals.{module}"), name)

    async def score(input: Any, output: Any, metadata: Mapping[str, Any], expected: Any = ABSENT) -> Score:
        if sources.get("expected") == "expected" and expected is ABSENT:
            return Score(None, "the case has no expected")
        variables = case_variables(input, expected, metadata, output)
        if "context" not in variables and (own := look_up(variables, "output.context")) is not ABSENT:
            variables["context"] = own
        given = {
            field: to_plain(source(variables) if callable(source) else field_value(variables, source))
            for field, source in sources.items()
        }
        if uses:
            given = {
                field: [as_text(v) for v in value]
                if field == "context" and isinstance(value, list)
                else as_text(value)
                for field, value in given.items()
            }
        made = kind(**arguments, **({"client": _client(uses)} if uses else {}))
        if name == "ValidJSON":
            # It ignores its constructor's schema, and reads one from the place of expected.
            given["expected"] = arguments.get("schema")
        result = await made.eval_async(**given)
        if result.error:
            raise ScorerError(f"{name} failed: {result.error}")
        details = to_plain(result.metadata or {})
        return Score(result.score, details.get("rationale") or details.get("reason"), details or None)

    named = [
        source
        for field, source in sources.items()
        if isinstance(source, str) and (field in fields or field != "context")
    ]
    definition = [name, fields, arguments]
    return ModelScorer(
        name,
        score,
        options,
        threshold=0.5 if uses else 1.0,
        uses=list(uses.values()),
        fields=named,
        definition=definition,
    )


def _client(uses: dict[str, ModelUse]) -> Any:
    from autoevals.oai import LLMClient

    from mcp_evals.llm import dispatch

    async def complete(**body: Any) -> Any:
        body = {
            key: value
            for key, value in body.items()
            if key not in ("model", "use_responses_api") and value is not None
        }
        return await dispatch.ask(
            dispatch.Request(
                uses["judge"].endpoint(),
                body,
                current_settings(),
                lambda reply: _as_completion(reply, body),
                judging=True,
            )
        )

    async def embed(input: str, **_: Any) -> Any:
        request = dispatch.Request(
            uses["embedding"].endpoint(),
            {"input": [input]},
            current_settings(),
            lambda reply: reply.vectors[0],
        )
        return {"data": [{"embedding": await dispatch.ask(request)}]}

    # Its constructor would import the openai SDK and replace these two.
    client: Any = object.__new__(LLMClient)
    client.complete, client.embed, client.RateLimitError = complete, embed, ()
    return client


def _as_completion(reply: "Reply", body: dict[str, Any]) -> dict[str, Any]:
    """Checked against the tool's schema, so that a reply which autoevals would trip over is not cached."""
    import jsonschema

    from mcp_evals.llm.embedded_json import objects_in

    tool = body["tools"][0]["function"]
    found = objects_in(as_text(reply.tool_calls[0]["arguments"]) if reply.tool_calls else reply.text).objects
    if not found or reply.cut_off:
        raise ValueError(f"It must call {tool['name']} with complete JSON arguments.")
    # autoevals itself does without a field that only explains the verdict.
    schema = tool["parameters"] | {
        "required": [key for key in tool["parameters"].get("required", ()) if key != "reasons"]
    }
    schema["properties"] = {
        key: value for key, value in schema.get("properties", {}).items() if key != "reasons"
    }
    if problem := next(jsonschema.Draft7Validator(schema).iter_errors(found[-1]), None):
        raise ValueError(f"The arguments of {tool['name']} are wrong: {problem.message}.")
    return {
        "choices": [
            {
                "message": {
                    "tool_calls": [{"function": {"name": tool["name"], "arguments": encode(found[-1])}}]
                }
            }
        ]
    }
