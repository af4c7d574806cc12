"""Arguments of ready tasks that may differ by case or by flag."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from mcp_evals.core.calling import ByName
from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.templates import extract_variables, look_up, render, render_template
from mcp_evals.support.errors import HarnessError, UsageError
from mcp_evals.support.redaction import register_secret
from mcp_evals.tasks.sent_files import refuse_files, with_content

Value = TypeVar("Value")
# The value itself, or a function that names any of input, metadata and case, and is called for each trial.
PerCase: TypeAlias = Value | Callable[..., Value]
CaseValues = Mapping[str, Any]

_OFFERED = ("input", "metadata", "case")
_ENVIRONMENT_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|([A-Z_][A-Z0-9_]*\b))")


def case_values(input: Any, case: Case | None) -> CaseValues:
    return {"input": input, "metadata": case.metadata if case else {}, "case": case}


def getter(given: PerCase[Value], name: str) -> Callable[[CaseValues], Value]:
    """A function from a case to the argument's value. A mistaken parameter is refused at once."""
    if callable(given):
        return ByName(given, f"function for {name}", _OFFERED, subject="input")
    return lambda _: given


def filled(template: Any, values: CaseValues) -> Any:
    """Plain data with each `{{input}}` replaced. One that is a whole string keeps the value's own type."""
    if isinstance(template, Mapping):
        return {key: filled(item, values) for key, item in template.items()}
    if isinstance(template, list | tuple):
        return [filled(item, values) for item in template]
    if not isinstance(template, str):
        return with_content(template)
    names = extract_variables(template)
    is_whole = len(names) == 1 and re.fullmatch(rf"\{{\{{\s*{re.escape(names[0])}\s*\}}\}}", template)
    if is_whole and (value := look_up(_for_templates(values), names[0])) is not ABSENT:
        return with_content(value)
    _refuse_files_in(template, values)
    return render_template(template, _for_templates(values))


def filled_text(template: str, values: CaseValues, escape: Callable[[str], str] = str) -> str:
    _refuse_files_in(template, values)
    return render(template, _for_templates(values), lambda _, text: escape(text))


def _refuse_files_in(template: str, values: CaseValues) -> None:
    for name in extract_variables(template):
        refuse_files(look_up(_for_templates(values), name), name)


def check_placeholders(template: Any, name: str) -> None:
    """Refuse a placeholder that no case can fill, before anything runs."""
    if isinstance(template, Mapping):
        template = list(template.values())
    if isinstance(template, list | tuple):
        for item in template:
            check_placeholders(item, name)
    elif isinstance(template, str):
        for variable in extract_variables(template):
            if re.split(r"[.\[]", variable)[0] not in ("input", "metadata"):
                raise UsageError(
                    f"{name} uses {{{{{variable}}}}}, but only the input and metadata can be filled in. "
                    f"For a part of the input, write {{{{input.{variable}}}}}."
                )


def with_variables(text: str, name: str, *, secret: bool) -> str:
    """The text with each `${NAME}` or `$NAME` replaced from the environment."""

    def value_of(found: re.Match[str]) -> str:
        variable = found[1] or found[2]
        value = os.environ.get(variable, "").strip()
        if not value:
            raise HarnessError(f"{name} needs the variable {variable}, which is not set. Add it to .env.")
        if secret:
            register_secret(value)
        return value

    return _ENVIRONMENT_VARIABLE.sub(value_of, text)


def _for_templates(values: CaseValues) -> CaseValues:
    """The case is left out, since it holds the expected answer."""
    return {"input": values["input"], "metadata": values["metadata"]}
