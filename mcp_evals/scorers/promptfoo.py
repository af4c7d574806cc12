"""Scoring by the assertions of promptfoo's tests."""

from typing import Any, Unpack

from mcp_evals.core.assertions import Assertion, read_assertions
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.value_reading import parsed
from mcp_evals.scorers import values
from mcp_evals.scorers.equality import same_as_cell
from mcp_evals.scorers.json_validation import valid_json
from mcp_evals.scorers.output_texts import output_text
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.scorers.text import contains, regex
from mcp_evals.support.text import listing, show


def assertions(**options: Unpack[ReadyOptions]) -> Scorer:
    """The share of the promptfoo assertions in `expected` that hold, such as "icontains:refund"."""

    def score(output: Any, expected: Any) -> Score:
        wanted, reply = read_assertions(expected), values.answer_in(output)
        if values.is_missing(reply):
            return Score(0.0, "there is no output")
        failed = [one for one in wanted if _holds(one, reply) == one.negated]
        if not failed:
            return Score(1.0)
        shown = (f"{'not-' * one.negated}{one.type} {show(one.value) * bool(one.value)}" for one in failed)
        return Score(1 - len(failed) / len(wanted), f"expected {listing(shown, 5)}, got {show(reply)}")

    return ReadyScorer("assertions", score, options, settings={}, read_expected=read_assertions)


def _holds(assertion: Assertion, output: Any) -> bool:
    kind, value = assertion.type, assertion.value
    if kind == "equals":
        return same_as_cell(output if isinstance(value, str) else parsed(output), value)
    if kind == "starts-with":
        return (output_text(output, "assertions") or "").startswith(str(value))
    if kind == "is-json":
        scorer = valid_json()
    elif kind == "regex":
        scorer = regex(str(value))
    else:
        texts = value if isinstance(value, list) else [value]
        found = [contains([text], ignore_case=kind.startswith("i"))(output).value == 1 for text in texts]
        return any(found) if kind.endswith("-any") else all(found)
    return bool(scorer(output).value == 1)
