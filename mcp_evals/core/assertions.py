"""The assertions of promptfoo's tests, which a dataset reads and `scorers.assertions` checks."""

import re
from typing import Any, Literal, NamedTuple

from mcp_evals.support.errors import DataError
from mcp_evals.support.text import listing, show

_CONTAINING = [f"{case}contains{many}" for case in ("", "i") for many in ("", "-any", "-all")]
TYPES = ("equals", *_CONTAINING, "starts-with", "regex", "is-json")
# A cell holds "type:value", "type(threshold):value", a type that needs no value, or else the text to equal.
_WITH_VALUE = re.compile(r"(?!https?://)([a-z][a-z\d-]*(?:\([\d.]+\))?):(.*)", re.DOTALL)
_WITHOUT_VALUE = re.compile(r"(not-)?((is|contains|context)-[a-z-]+|answer-relevance|moderation|guardrails)")


class Assertion(NamedTuple):
    """One check of an output. `type` is among `TYPES`, and `negated` stands for the prefix not-."""

    type: str
    value: Any
    negated: bool


def assertion_in(cell: str) -> dict[Literal["type", "value"], str] | None:
    """The assertion that a table's cell spells, as YAML would hold it. None for plain text."""
    if found := _WITH_VALUE.fullmatch(cell.strip()):
        return {"type": found[1], "value": found[2].strip()}
    return {"type": cell.strip()} if _WITHOUT_VALUE.fullmatch(cell.strip()) else None


def read_assertions(given: Any) -> list[Assertion]:
    """From {"assert": [...]}, such a list, or one of its items. One that is not understood is an error."""
    listed = given.get("assert", given) if isinstance(given, dict) else given
    if listed in (None, "", []):
        raise DataError("there is no assertion, so every output would pass. Add one.")
    return [_read(item) for item in (listed if isinstance(listed, list) else [listed])]


def _read(item: Any) -> Assertion:
    if not isinstance(item, dict):
        item = assertion_in(str(item)) or {"type": "equals", "value": item}
    name, value = str(item.get("type", listing(item))), item.get("value")
    kind = name.removeprefix("not-")
    # A weight matters only beside a threshold, but one of 0 turns the assertion off.
    further = item.keys() - {"type", "value", "metric", "weight" if item.get("weight") else ""}
    if kind not in TYPES:
        raise DataError(
            f"the assertion {show(name)} is not understood. Remove it, and check that with a scorer such as "
            f'scorers.judge. If it is plain text, put "equals:" before it. Understood: {", ".join(TYPES)}.'
        )
    if further or (kind == "is-json" and value) or re.search(r"file://|package:|\{\{|\{%", str(value)):
        what = listing(sorted(map(str, further))) if further else f"the value {show(value)}"
        raise DataError(f"the assertion {show(name)} is not understood with {what}. Remove or replace that.")
    if kind.endswith(("-any", "-all")) and isinstance(value, str):
        if '"' in value:
            raise DataError(f"the assertion {show(name)} is not understood with quotes. Give a list in YAML.")
        value = [part.strip() for part in value.split(",")]
    texts = value if kind.endswith(("-any", "-all")) and isinstance(value, list) else [value]
    is_lacking = not texts or any(text in (None, "") or isinstance(text, dict | list) for text in texts)
    if kind not in ("is-json", "equals") and is_lacking:
        raise DataError(f"the assertion {show(name)} needs text as its value, not {show(value)}.")
    return Assertion(kind, value, name != kind)
