"""Renders the templates. Everything that goes into one is escaped."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2

from mcp_evals.core.media import with_files_by_name
from mcp_evals.core.text import plural, printable, shorten
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.results import CaseResult
from mcp_evals.json_models.runs import Run
from mcp_evals.reports import comparison, figures, runs
from mcp_evals.reports.feedback import feedback_line
from mcp_evals.reports.html import charts
from mcp_evals.reports.spans import in_tree_order

STATIC = Path(__file__).with_name("static")
EXPORTED_CASES = 10_000
_SHOWN_CHARACTERS, _DIFFED_CHARACTERS = 100_000, 6000


def whole(value: Any, most: int = _SHOWN_CHARACTERS) -> str:
    value = with_files_by_name(value)
    return shorten(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, indent=2), most)


def brief(value: Any, most: int = 160) -> str:
    text = figures.titled(value)
    return shorten(text if isinstance(text, str) and text else json.dumps(text, ensure_ascii=False), most)


def word_diff(old: Any, new: Any) -> list[tuple[str, str]] | None:
    """Stretches marked same, removed or added. None where a diff would not help."""
    texts = [
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, indent=2, sort_keys=True)
        for value in (old, new)
    ]
    if texts[0] == texts[1] or max(map(len, texts)) > _DIFFED_CHARACTERS:
        return None
    before, after = (re.findall(r"\w+|\s+|.", text) for text in texts)
    parts: list[tuple[str, str]] = []
    gone = come = ""
    for change, a, a_end, b, b_end in difflib.SequenceMatcher(None, before, after).get_opcodes():
        was, now = "".join(before[a:a_end]), "".join(after[b:b_end])
        # A shared space or comma between two changes would only chop them up.
        if change == "equal" and (len(was.strip()) > 3 or not (gone or come) or a_end == len(before)):
            parts += [("removed", gone), ("added", come), ("same", was)]
            gone = come = ""
        else:
            gone, come = gone + was, come + now
    return [part for part in (*parts, ("removed", gone), ("added", come)) if part[1]]


def url(path: str, /, **query: Any) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "", 0)}
    return f"{path}?{urlencode(given, errors='replace')}" if given else path


def _readable(value: Any) -> Any:
    return printable(value) if type(value) is str else "" if value is None else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_readable,
    )
    environment.filters |= {
        name: getattr(figures, name)
        for name in ("score", "change", "interval", "seconds", "moment", "number")
    }
    environment.filters |= {
        "zip": zip,
        "whole": whole,
        "brief": brief,
        "cost": format_cost,
        "plural": plural,
        "feedback": feedback_line,
    }
    environment.globals |= {
        "url": url,
        "word_diff": word_diff,
        "in_tree_order": in_tree_order,
        "charts": charts,
        "run_words": runs,
        "change_words": comparison,
    }
    return environment


def page(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.html").render(values)


def standalone(run: Run, cases: Iterable[CaseResult]) -> Iterator[str]:
    """With its styles inside, and no script or link."""
    styles = (STATIC / "style.css").read_text(encoding="utf-8")
    return (
        _environment()
        .get_template("export.html")
        .generate(run=run, cases=cases, styles=styles, most=EXPORTED_CASES)
    )
