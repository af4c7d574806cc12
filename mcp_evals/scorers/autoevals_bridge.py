"""The scorers of the autoevals package, with their calls going through `llm`."""

import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.templates import look_up
from mcp_evals.scorers import autoevals_calls, values
from mcp_evals.scorers.model_scorer import ModelScorer, ModelUse, case_variables, field_value
from mcp_evals.scorers.ready import ReadyOptions
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import did_you_mean


class _Kind(NamedTuple):
    module: str
    # The fields that it needs, and the models that it calls.
    fields: str
    purposes: str


_SCORERS = {
    "Factuality": _Kind("llm", "input output expected", "judge"),
    "Security": _Kind("llm", "output", "judge"),
    "ContextRecall": _Kind("ragas", "input output expected context", "judge"),
    "ContextPrecision": _Kind("ragas", "input output expected context", "judge"),
    "ContextRelevancy": _Kind("ragas", "input output context", "judge"),
    "Faithfulness": _Kind("ragas", "input output context", "judge"),
    "AnswerRelevancy": _Kind("ragas", "input output context", "judge embedding"),
    "AnswerCorrectness": _Kind("ragas", "input output expected", "judge embedding"),
    "AnswerSimilarity": _Kind("ragas", "output expected", "embedding"),
    "JSONDiff": _Kind("json", "output expected", ""),
    "ValidJSON": _Kind("json", "output", ""),
}
_RAGAS = [name for name, kind in _SCORERS.items() if kind.module == "ragas"]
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
    **options: Unpack[ReadyOptions],
) -> Any:
    """One scorer of autoevals, or for "Ragas" a list of its retrieval scorers.

    `fields` says where its input, output, expected and context come from, as in {"context":
    "output.sources"}. `arguments` go to its constructor.
    """
    autoevals_calls.check_installed()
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
    purposes = _SCORERS[scorer].purposes.split()
    models = {"judge": model, "embedding": embedding_model or (model if purposes == ["embedding"] else None)}
    return _bridged(
        scorer,
        fields or {},
        {purpose: ModelUse(purpose, models[purpose], api_base) for purpose in purposes},
        dict(arguments or {}),
        options,
    )


def _bridged(
    name: str, fields: Fields, uses: dict[str, ModelUse], arguments: dict[str, Any], options: ReadyOptions
) -> Scorer:
    kind = _SCORERS[name]
    sources = {field: fields.get(field, field) for field in kind.fields.split()}

    async def score(input: Any, output: Any, metadata: Mapping[str, Any], expected: Any = ABSENT) -> Score:
        if sources.get("expected") == "expected" and expected is ABSENT:
            return Score(None, "the case has no expected")
        variables = case_variables(input, expected, metadata, output)
        if "context" not in variables and (own := look_up(variables, "output.context")) is not ABSENT:
            variables["context"] = own
        given = {
            field: source(variables) if callable(source) else field_value(variables, source)
            for field, source in sources.items()
        }
        if uses and values.is_missing(given["output"]):
            return Score(0.0, "there is no output to judge")
        given = {field: _texts(field, value) if uses else _data(value) for field, value in given.items()}
        if name == "ValidJSON":
            # It ignores its constructor's schema, and reads one from the place of expected.
            given["expected"] = arguments.get("schema")
        return await autoevals_calls.score(
            autoevals_calls.Evaluation(kind.module, name, arguments, given), uses
        )

    named = [
        source
        for field, source in sources.items()
        if isinstance(source, str) and (field in fields or field != "context")
    ]
    settings = {"scorer": name, "module": kind.module, "arguments": arguments, "sources": sources}
    return ModelScorer(
        "autoevals",
        score,
        {**options, "name": options.get("name") or name},
        settings={**settings, "purposes": list(uses)},
        threshold=0.5 if uses else 1.0,
        uses=list(uses.values()),
        fields=named,
        definition=[name, fields, arguments],
        read_expected=values.expected_text if uses and sources.get("expected") == "expected" else None,
    )


def _data(value: Any) -> Any:
    """As JSON data in which a Decimal is a number, so that it is not compared as text."""
    with_decimals = values.plain(value, keep=lambda part: isinstance(part, Decimal))
    return json.loads(json.dumps(with_decimals, default=float))


def _texts(field: str, value: Any) -> str | list[str]:
    if values.is_missing(value):
        raise ScorerError(f"{field} is missing ({value}). Fill it in, or leave that case out.")
    data = values.plain(values.answer_in(value))
    if field == "context" and isinstance(data, list):
        return [values.text_of(item) for item in data]
    return values.text_of(data)
