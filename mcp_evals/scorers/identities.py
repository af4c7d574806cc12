"""What each ready scorer is hashed by, so that `compare` can tell a changed scorer from a new release.

Histories hold hashes that release 1.0 took of its functions' names and closures. The lists here have those
shapes, which must never change. A scorer that is not listed is known by its name and settings.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any


def _closure(factory: str, *held: Any, function: str = "score") -> list[Any]:
    return [f"{factory}.<locals>.{function}", list(held)]


def _contains(given: Any) -> list[Any]:
    score = _closure("contains", given.ignore_case)
    return score if given.text is None else _closure("contains", score, given.text, function="score_fixed")


def _regex(given: Any) -> list[Any]:
    score = _closure("regex", given.flags)
    return score if given.pattern is None else _closure("regex", given.pattern, score, function="score_fixed")


def _valid_json(given: Any) -> list[Any]:
    if given.schema is None:
        check = _closure("_validator", function="<lambda>")
    elif given.dialect:
        classes = "<class 'referencing._core.Registry'>", f"<class 'jsonschema.validators.{given.dialect}'>"
        check = _closure("_schema_validator", *classes, given.schema, function="problem_of")
    else:
        error = "<class 'pydantic_core._pydantic_core.ValidationError'>"
        check = _closure("_validator", error, given.schema, function="problem_of")
    return _closure("valid_json", check)


def _autoevals(given: Any) -> list[Any]:
    uses: dict[str, Any] = {purpose: {} for purpose in given.purposes}
    kind = f"<class 'autoevals.{given.module}.{given.scorer}'>"
    return _closure("_bridged", given.arguments, kind, given.scorer, given.sources, uses)


_SHAPES: dict[str, Callable[[Any], list[Any]]] = {
    "contains": _contains,
    "regex": _regex,
    "valid_json": _valid_json,
    "autoevals": _autoevals,
    "exact_match": lambda given: _closure(
        "exact_match", _closure("exact_match", given.ignore_case, given.strip, function="tidy")
    ),
    "tool_calls": lambda given: _closure(
        "tool_calls",
        given.allow_extra,
        _closure("tool_calls", given.arguments, function="fits"),
        given.ordered,
    ),
    "tests_after_edits": lambda _: _closure(
        "tests_after_edits", _closure("tests_after_edits", function="changes_code")
    ),
}
# The settings that each of the other scorers' closures held, in order.
_SETTINGS = {
    "levenshtein": ["ignore_case"],
    "numeric": ["relative", "tolerance"],
    "set_match": ["key"],
    "precision_at_k": ["k", "key"],
    "recall_at_k": ["k", "key"],
    "field_match": ["fields"],
    "ended_with_answer": [],
    "tool_success_rate": [],
    "turn_budget": ["turns"],
    "cost_budget": ["usd"],
    "no_repeated_calls": ["most"],
    "judge": ["fields", "needs_expected", "parameters", "prompt", "choices"],
    "similarity": ["api_base", "api_key", "field", "metric", "raw", "threshold"],
}


def identity_of(factory: str, settings: Mapping[str, Any], later: Mapping[str, Any]) -> list[Any]:
    """`later` are the settings that release 1.0 did not hash. They count only when they are set."""
    if factory in _SHAPES:
        identity = _SHAPES[factory](SimpleNamespace(**settings))
    elif factory in _SETTINGS:
        identity = _closure(factory, *(settings[name] for name in _SETTINGS[factory]))
    else:
        identity = [factory, *([name, value] for name, value in settings.items())]
    return [*identity, *([name, value] for name, value in sorted(later.items()) if value)]
