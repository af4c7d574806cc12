"""`{{name}}` templates, for prompts and judges. One pass and no escaping, so that values arrive unchanged."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.core.value_reading import simplified
from mcp_evals.support.errors import TemplateError
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import as_text, did_you_mean, listing

_VARIABLE = re.compile(r"(\\?)\{\{\s*([^\W\d][\w-]*(?:\.[\w-]+|\[\d+\])*)\s*\}\}")


def extract_variables(template: str) -> list[str]:
    """The names that a template uses, dotted where they are nested, in order and each once."""
    return list(dict.fromkeys(name for escaped, name in _VARIABLE.findall(template) if not escaped))


def render_template(template: str, variables: Mapping[str, Any] | None = None) -> str:
    """Text goes in as it is, and other values as JSON. `\\{{name}}` gives the braces themselves."""
    return render(template, variables or {}, lambda _, value: as_text(value))


def render(template: str, variables: Mapping[str, Any], text_for: Callable[[str, Any], str]) -> str:
    """`text_for` receives each name and its value, and returns what goes in."""

    def fill(found: re.Match[str]) -> str:
        if found[1]:
            return found[0][1:]
        value = look_up(variables, found[2])
        if value is ABSENT:
            raise TemplateError(
                f"The template uses {{{{{found[2]}}}}}, which has no "
                f"value.{did_you_mean(found[2], variables)} There are values for {listing(variables)}."
            )
        return text_for(found[2], value)

    return _VARIABLE.sub(fill, template)


def look_up(variables: Mapping[str, Any], name: str) -> Any:
    """The value at a name such as "a.b[0]", or ABSENT if there is none."""
    if name in variables:
        return variables[name]
    value: Any = variables
    for part in name.replace("]", "").replace("[", ".").split("."):
        value = _part(value, part)
    return value


def _part(value: Any, name: str) -> Any:
    if isinstance(value, Mapping):
        return value.get(name, ABSENT)
    if isinstance(value, list | tuple):
        if name.removeprefix("-").isdecimal():
            return value[int(name)] if -len(value) <= int(name) < len(value) else ABSENT
        return getattr(value, name) if name in getattr(value, "_fields", ()) else ABSENT
    if name.startswith("_") or type(value) is str or value is ABSENT:
        return ABSENT
    found = getattr(value, name, ABSENT)
    if found is not ABSENT and not callable(found):
        return found
    # A field may share its name with a method, such as items.
    plain = to_plain(simplified(value))
    return plain.get(name, ABSENT) if isinstance(plain, dict) else ABSENT
