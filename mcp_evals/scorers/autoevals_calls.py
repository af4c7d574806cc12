"""Runs a scorer of autoevals in our environment, while its model calls are made from the trial.

The scorer runs until it asks for an answer that it was not given. The trial gets those answers, through the
cache and the budget, and the scorer starts again with them.
"""

import json
import sys
import warnings
from collections import Counter
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.score import Score
from mcp_evals.scorers.json_validation import schema_violation
from mcp_evals.scorers.model_scorer import ModelUse
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.storable import encode, to_plain
from mcp_evals.support.text import as_text

if TYPE_CHECKING:
    from mcp_evals.calls.reply import Reply

# Far more than any scorer needs: each round answers all the requests that it makes side by side.
_MOST_ROUNDS = 50


class Evaluation(NamedTuple):
    """A class of autoevals, the arguments of its constructor, and the fields to score."""

    module: str
    name: str
    arguments: dict[str, Any]
    fields: dict[str, Any]


class _Request(NamedTuple):
    purpose: str
    # As JSON, so that a request can be a key.
    body: str
    # The same request again is a new sample.
    repeat: int


class _Unanswered(Exception):
    """Stops the scorer at a request that has no answer yet."""


class _NoCache(dict[Any, Any]):
    def __setitem__(self, key: Any, value: Any) -> None:
        """Keeps nothing."""


@delegated()
def check_installed() -> None:
    """Raise if mcp-evals' own environment lacks the library."""
    if find_spec("autoevals") is None:
        raise UsageError(
            f"scorers.autoevals needs the autoevals extra. Run: {sys.executable} -m pip install autoevals"
        )


async def score(evaluation: Evaluation, uses: dict[str, ModelUse]) -> Score:
    """The scorer's result. `uses` has the model for each purpose, "judge" or "embedding"."""
    import asyncio

    answers: dict[_Request, Any] = {}
    for _ in range(_MOST_ROUNDS):
        outcome = await _attempt(evaluation, answers, calls_models=bool(uses))
        if isinstance(outcome, Score):
            return outcome
        replies = await asyncio.gather(*(_answer(request, uses[request.purpose]) for request in outcome))
        answers |= zip(outcome, replies, strict=True)
    raise ScorerError(
        f"{evaluation.name} still asked for more after {_MOST_ROUNDS} rounds of calls to a model."
    )


@delegated()
async def _attempt(
    evaluation: Evaluation, answers: dict[_Request, Any], *, calls_models: bool
) -> Score | list[_Request]:
    """The score, or the requests that must be answered first."""
    from autoevals.oai import LLMClient
    from autoevals.string import EmbeddingSimilarity

    # Its own cache lasts as long as the process, and cannot tell our embedding models apart.
    EmbeddingSimilarity._CACHE = _NoCache()
    # A scorer that is stopped drops the steps that it had lined up.
    warnings.filterwarnings("ignore", r"coroutine '(EmbeddingSimilarity|AnswerCorrectness)\.")
    seen: Counter[str] = Counter()
    unanswered: list[_Request] = []

    def look_up(purpose: str, body: dict[str, Any]) -> Any:
        text = encode(to_plain(body))
        request = _Request(purpose, text, seen[text])
        seen[text] += purpose == "judge"
        if request not in answers:
            unanswered.append(request)
            raise _Unanswered
        return answers[request]

    async def complete(**body: Any) -> Any:
        left_out = ("model", "use_responses_api")
        return look_up(
            "judge", {key: item for key, item in body.items() if key not in left_out and item is not None}
        )

    async def embed(input: str, **_: Any) -> Any:
        return {"data": [{"embedding": look_up("embedding", {"input": [input]})}]}

    # Its constructor would import the openai SDK and replace these two.
    client: Any = object.__new__(LLMClient)
    client.complete, client.embed, client.RateLimitError = complete, embed, ()
    kind = getattr(import_module(f"autoevals.{evaluation.module}"), evaluation.name)
    made = kind(**evaluation.arguments, **({"client": client} if calls_models else {}))
    try:
        result = await made.eval_async(**evaluation.fields)
    except _Unanswered:
        return list(dict.fromkeys(unanswered))
    if result.error:
        raise ScorerError(f"{evaluation.name} failed: {result.error}")
    details = to_plain(result.metadata or {})
    return Score(to_plain(result.score), details.get("rationale") or details.get("reason"), details or None)


async def _answer(request: _Request, use: ModelUse) -> Any:
    from mcp_evals.llm import dispatch

    body, is_judge = json.loads(request.body), request.purpose == "judge"

    def read(reply: "Reply") -> Any:
        return _as_completion(reply, body) if is_judge else reply.vectors[0]

    return await dispatch.ask(
        dispatch.Request(use.endpoint(), body, current_settings(), read, judging=is_judge)
    )


def _as_completion(reply: "Reply", body: dict[str, Any]) -> dict[str, Any]:
    """Checked against the tool's schema, so that a reply which autoevals would trip over is not cached."""
    from mcp_evals.llm.embedded_json import objects_in

    tool = body["tools"][0]["function"]
    found = objects_in(as_text(reply.tool_calls[0].arguments) if reply.tool_calls else reply.text)
    has_words_after = not reply.tool_calls and any(letter.isalnum() for letter in found.rest)
    if not found.objects or reply.cut_off or has_words_after:
        raise ValueError(f"It must call {tool['name']} with complete JSON arguments.")
    # autoevals itself does without a field that only explains the verdict.
    parameters = tool["parameters"]
    schema = parameters | {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "required": [key for key in parameters.get("required", ()) if key != "reasons"],
        "properties": {
            key: item for key, item in parameters.get("properties", {}).items() if key != "reasons"
        },
    }
    if problem := schema_violation(schema, found.objects[-1]):
        raise ValueError(f"The arguments of {tool['name']} are wrong: {problem.message}.")
    call = {"function": {"name": tool["name"], "arguments": encode(found.objects[-1])}}
    return {"choices": [{"message": {"tool_calls": [call]}}]}
