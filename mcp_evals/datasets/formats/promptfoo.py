"""promptfoo's tests: `vars` and `assert` in YAML or JSON, or a table with `__expected` columns."""

import re
from typing import Any

from mcp_evals.core.assertions import assertion_in, read_assertions
from mcp_evals.core.case import ABSENT
from mcp_evals.datasets.columns import names_truth
from mcp_evals.datasets.paths import Cells
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import as_text, listing, show

_PLACEHOLDER = re.compile(r"\{\{\s*(\w+)\s*\}\}")
# These change what is sent, or what passes.
_SETTINGS = re.compile(r"(__|options\.)(prefix|suffix|threshold|config|transform|postprocess).*")


def with_defaults(test: Any, defaults: Any) -> Any:
    """The test with what a configuration's `defaultTest` adds to each."""
    if not isinstance(defaults, dict):
        raise DataError(f"defaultTest is {show(defaults)}, which is not understood. Write it out in place.")
    if not isinstance(test, dict):
        return test
    merged = defaults | test
    for key in ("vars", "options"):
        if isinstance(defaults.get(key), dict) and isinstance(test.get(key), dict):
            merged[key] = defaults[key] | test[key]
    return merged | {"assert": [*(defaults.get("assert") or []), *(test.get("assert") or [])]}


def _variables(cells: Cells) -> Cells:
    if "vars" not in cells:
        return {key: value for key, value in cells.items() if not key.startswith("__") and key != "assert"}
    if not isinstance(cells["vars"], dict):
        raise DataError(f"vars is {show(cells['vars'])}, which is not understood. Write them out in place.")
    return cells["vars"]


def _written(cells: Cells) -> list[Any]:
    listed = cells.get("assert") or []
    in_columns = [text for key, text in cells.items() if key.startswith("__expected") and str(text).strip()]
    return [*(listed if isinstance(listed, list) else [listed]), *filter(None, in_columns)]


def variables(cells: Cells) -> Any:
    """The variables that are not the right answer, or the value of the only one."""
    given = {name: value for name, value in _variables(cells).items() if not names_truth(name)}
    asserted = given.keys() & set(_PLACEHOLDER.findall(str(_written(cells))))
    if not given or (asserted and len(given) > 1):
        raise DataError(
            f"it is not clear which of the variables ({listing(_variables(cells))}) are the input, and which "
            'the right answer. Name the input, as in input="vars.question".'
        )
    return given if len(given) > 1 else next(iter(given.values()))


def assertions(cells: Cells) -> Any:
    """As {"assert": [...]}, which no scorer takes for text to find. A lone text to equal stays as it is."""
    given, written = _variables(cells), _written(cells)
    options = cells["options"] if "vars" in cells and isinstance(cells.get("options"), dict) else {}
    filled = [*(key for key in cells if cells[key] not in ("", None)), *(f"options.{key}" for key in options)]
    unread = [key for key in filled if _SETTINGS.fullmatch(key)]
    unread += [key for key in ("threshold", "assertScoringFunction") if "vars" in cells and key in filled]
    # promptfoo reads a file in place of its address, and makes a test of each text in a list.
    unread += [
        f"the variable {name}, {show(value)},"
        for name, value in given.items()
        if str(value).startswith("file://")
        or (isinstance(value, list) and value and isinstance(value[0], str))
    ]
    if unread:
        raise DataError(f"{unread[0]} is not understood. Remove it, or write out the tests that it makes.")
    listed = [_filled_in(item, given) for item in written]
    if not listed:
        return ABSENT
    read_assertions(listed)
    if len(listed) == 1 and isinstance(listed[0], str) and not assertion_in(listed[0]):
        return listed[0]
    return {"assert": [assertion_in(item) or item if isinstance(item, str) else item for item in listed]}


def _filled_in(value: Any, given: Cells) -> Any:
    if isinstance(value, dict) and "value" in value:
        return value | {"value": _filled_in(value["value"], given)}
    if isinstance(value, list):
        return [_filled_in(item, given) for item in value]
    if isinstance(value, str):
        return _PLACEHOLDER.sub(lambda found: as_text(given.get(found[1], found[0])), value)
    return value
