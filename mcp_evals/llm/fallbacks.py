"""Changes to a request that let it through when a model refuses it as it is."""

import re
from typing import Any

from mcp_evals.llm.errors import FailedRequest
from mcp_evals.llm.failures import UNKNOWN_MODEL
from mcp_evals.support.storable import encode

# Parameters that a call can do without, and the words by which an error names each.
_DISPENSABLE = {
    "temperature": "temperature",
    "response_format": "response_format|json_schema|output_(format|config)|structured output|text.format",
    "stream_options": "stream_options",
    "max_tokens": "max_completion_tokens",
}


class Refusals:
    """The parameters that one model has been found to refuse. A `response_format` counts by its schema."""

    def __init__(self) -> None:
        self._parameters: set[str] = set()
        self._formats: list[Any] = []
        # Whether its chat endpoint has sent calls with tools, or without, on to the Responses API.
        self.needs_responses_api = {True: False, False: False}

    def to_leave_out_of(self, body: dict[str, Any]) -> set[str]:
        """The parameters of this request that are known to be refused."""
        if body.get("response_format") in self._formats:
            return self._parameters | {"response_format"}
        return set(self._parameters)

    def learn(self, body: dict[str, Any], left_out: set[str]) -> None:
        """Note that the request succeeded once these were left out."""
        self._parameters |= left_out - {"response_format"}
        if "response_format" in left_out and body["response_format"] not in self._formats:
            self._formats.append(body["response_format"])


def without(body: dict[str, Any], left_out: set[str]) -> dict[str, Any]:
    """The request without these parameters, with what can stand in for them."""
    if not left_out:
        return body
    kept = {name: value for name, value in body.items() if name not in left_out}
    if "max_tokens" in left_out and "max_tokens" in body:
        kept["max_completion_tokens"] = body["max_tokens"]
    if "response_format" in left_out:
        schema = body["response_format"].get("json_schema", {}).get("schema")
        fitting = f", fitting this schema: {encode(schema)}" if schema else "."
        kept["messages"] = [
            {"role": "system", "content": f"Reply with JSON only{fitting}"},
            *body["messages"],
        ]
    return kept


def parameter_to_drop(
    failure: FailedRequest, body: dict[str, Any], left_out: set[str], *, guess: bool
) -> str | None:
    """With `guess`, an error that names none is tried without each of the judge's own in turn."""
    if failure.status not in (400, 422) or UNKNOWN_MODEL.search(str(failure)):
        return None
    sent = [name for name in _DISPENSABLE if name in body and name not in left_out]
    candidates = [name for name in sent if re.search(_DISPENSABLE[name], str(failure), re.I)]
    if guess:
        candidates += [name for name in ("response_format", "temperature") if name in sent]
    return candidates[0] if candidates else None


def points_to_responses_api(failure: FailedRequest) -> bool:
    """Whether a chat endpoint says that this request belongs on the Responses API."""
    return failure.status in (400, 404) and bool(re.search(r"v1/responses|Responses API", str(failure)))
