"""`{{name}}` templates, for prompts and judges. One pass and no escaping, so that values arrive unchanged."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.core.errors import TemplateError
from mcp_evals.core.storable import to_plain
from mcp_evals.core.text import as_text, did_you_mean, listing

_VARIABLE = re.compile(r"(\\?)\{\{\s*([^\W\d][\w-]*(?:\.[\w-]+|\[\d+\])*)\s*\}\}")


def extract_variables(template: str) -> list[str]:
    """The names that a template uses, dotted where they are nested, in order and each once."""
    return list(dict.fromkeys(name for escaped, name in _VARIABLE.findall(template) if not escaped))


def render_template(template: str, variables: Mapping[str, Any] | None = None) -> str:
    """Text goes in as it is, and other values as JSON. `\\{{name}}` gives the braces themselves."""
    return render(template, variables or {}, lambda _, text: text)


def render(template: str, variables: Mapping[str, Any], frame: Callable[[str, str], str]) -> str:
    """`frame` receives each name and its text, and returns what goes in."""

    def fill(found: re.Match[str]) -> str:
        if found[1]:
            return found[0][1:]
        value = look_up(variables, found[2])
        if value is ABSENT:
            raise TemplateError(
                f"The template uses {{{{{found[2]}}}}}, which has no "
                f"value.{did_you_mean(found[2], variables)} There are values for {listing(variables)}."
            )
        return frame(found[2], as_text(value))

    return _VARIABLE.sub(fill, template)


def look_up(variables: Mapping[str, Any], name: str) -> Any:
    """ABSENT if there is no such value."""
    if name in variables:
        return variables[name]
    value: Any = variables
    for part in name.replace("]", "").replace("[", ".").split("."):
        if isinstance(value, Mapping):
            value = value.get(part, ABSENT)
        elif isinstance(value, list | tuple):
            value = value[int(part)] if part.isdecimal() and int(part) < len(value) else ABSENT
        elif part.startswith("_") or isinstance(value, str) or value is ABSENT:
            return ABSENT
        else:
            found = getattr(value, part, ABSENT)
            plain = to_plain(value) if found is ABSENT else None
            value = (
                plain.get(part, ABSENT) if isinstance(plain, dict) else ABSENT if callable(found) else found
            )
    return value
