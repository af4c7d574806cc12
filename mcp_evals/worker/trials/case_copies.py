"""Copies of a case, so that no trial or scorer sees what another did to it."""

import copy
import enum
from pathlib import PurePath
from typing import Any

from mcp_evals.core.case import Case
from mcp_evals.core.logged_input import LoggedInput

_IMMUTABLE = frozenset((str, int, float, bool, bytes, type(None)))
_DEEPEST = 20


def separate(value: Any, *, plain_objects: bool = False, depth: int = 0) -> Any:
    """A copy that equals the value. What cannot be copied, such as an open connection, is shared.

    An object without `__eq__` would not equal its copy, so it is copied only with `plain_objects`.
    """
    kind: Any = type(value)
    if kind in _IMMUTABLE or depth > _DEEPEST or isinstance(value, enum.Enum | PurePath | LoggedInput):
        return value
    if kind is dict:
        return {
            key: item if type(item) is str else separate(item, plain_objects=plain_objects, depth=depth + 1)
            for key, item in value.items()
        }
    if kind is list or kind is tuple:
        return kind([separate(item, plain_objects=plain_objects, depth=depth + 1) for item in value])
    compares_by_identity = kind.__eq__ is object.__eq__
    if callable(value) or (compares_by_identity and not (plain_objects and getattr(value, "__dict__", None))):
        return value
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def separate_case(case: Case, *, several_trials: bool) -> Case:
    """The task gets its own copy of the input, so one trial alone needs no other."""
    if not several_trials and not case.metadata and type(case.expected) in _IMMUTABLE:
        return case
    return Case(
        separate(case.input, plain_objects=True) if several_trials else case.input,
        separate(case.expected, plain_objects=several_trials),
        separate(case.metadata, plain_objects=several_trials),
        case.id,
    )
