"""Renders the templates. Everything that goes into one is escaped."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2
from markupsafe import Markup, escape

from mcp_evals.core.file_store import references_in
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.results import CaseResult, TrialResult
from mcp_evals.json_models.runs import Run
from mcp_evals.reports import comparison, figures, preference, runs
from mcp_evals.reports.advice import advice_lines
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.evidence import WRONG_ANSWERS
from mcp_evals.reports.feedback import check_words, feedback_line
from mcp_evals.reports.html import charts
from mcp_evals.reports.outcomes import tried_words
from mcp_evals.reports.results import has_failed, telling_trial
from mcp_evals.reports.spans import in_tree_order, span_marks, tool_calls_of
from mcp_evals.reports.traces import not_kept_lines
from mcp_evals.support.media import FileReference, with_files_by_name
from mcp_evals.support.text import plural, printable, shorten
from mcp_evals.tasks.conversation_output import is_conversation, steps_of

STATIC = Path(__file__).with_name("static")
EXPORTED_CASES = 10_000
# The kinds of image that the dashboard can draw again as plain pixels.
_DRAWN_TYPES = tuple(f"image/{kind}" for kind in ("png", "jpeg", "gif", "webp", "bmp", "tiff"))
_SHOWN_CHARACTERS, _DIFFED_CHARACTERS = 100_000, 6000


def whole(value: Any, most: int = _SHOWN_CHARACTERS) -> str:
    """Text as it is and other values as indented JSON, with each file by its name."""
    value = with_files_by_name(value)
    return shorten(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, indent=2), most)


def brief(value: Any, most: int = 160) -> str:
    """A value on one line."""
    if is_conversation(value):
        value = f"{plural(value['turns'], 'turn')}: {value['final_text']}"
    text = figures.titled(with_files_by_name(value))
    return shorten(text if isinstance(text, str) and text else json.dumps(text, ensure_ascii=False), most)


def images_in(value: Any) -> list[FileReference]:
    """The images that a stored value holds, each once."""
    found = {file["$file"]: file for file in references_in(value) if file["media_type"] in _DRAWN_TYPES}
    return list(found.values())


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


def with_headings(rows: Markup) -> Markup:
    """Gives each cell of a table its column's heading, which a narrow window shows beside it."""
    headings = [Markup(found).striptags() for found in re.findall(r"<th\b[^>]*>(.*?)</th>", rows, re.DOTALL)]

    def labelled(row: re.Match[str]) -> str:
        remaining = iter(headings)
        return re.sub(r"<td\b", lambda _: f'<td data-label="{escape(next(remaining, ""))}"', row[0])

    return Markup(re.sub(r"<tr\b.*?</tr>", labelled, rows, flags=re.DOTALL))


def url(path: str, /, **query: Any) -> str:
    """A path with those of the fields that have a value."""
    given = {name: value for name, value in query.items() if value not in (None, "", 0)}
    return f"{path}?{urlencode(given, errors='replace')}" if given else path


def _is_agent_work(output: Any) -> bool:
    """Whether it is what `tasks.coding_agent` stores."""
    return isinstance(output, dict) and {"final_text", "diff", "tool_calls"} <= output.keys()


def _tool_calls_in(trial: TrialResult) -> Sequence[Any]:
    if _is_agent_work(trial.output):
        return list(trial.output["tool_calls"])
    # A conversation shows its calls between its messages.
    return () if is_conversation(trial.output) else tool_calls_of(trial.spans)


def _readable(value: Any) -> Any:
    if value is None:
        return ""
    return printable(value) if type(value) is str else value


@cache
def _environment(*, served: bool) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_readable,
    )
    environment.filters |= {
        name: getattr(figures, name)
        for name in ("score", "change", "interval", "seconds", "moment", "number", "p_value")
    }
    environment.filters |= {
        "zip": zip,
        "whole": whole,
        "brief": brief,
        "cost": format_cost,
        "run_cost": lambda run: figures.cost(run.cost_usd, run.least_cost_usd).removeprefix("cost "),
        "with_headings": with_headings,
        "plural": plural,
        "feedback": feedback_line,
    }
    environment.tests |= {"conversation": is_conversation, "agent_work": _is_agent_work}
    environment.globals |= {
        "served": served,
        "images_in": images_in,
        "steps_of": steps_of,
        "span_marks": span_marks,
        "tool_calls_in": _tool_calls_in,
        "check_words": check_words,
        "preference_words": preference,
        "url": url,
        "word_diff": word_diff,
        "in_tree_order": in_tree_order,
        "charts": charts,
        "run_words": runs,
        "advice_lines": lambda run: advice_lines(run, SHELL),
        "telling_trial": telling_trial,
        "has_failed": has_failed,
        "wrong_answers": WRONG_ANSWERS,
        "not_kept_lines": not_kept_lines,
        "tried_words": tried_words,
        "change_words": comparison,
    }
    return environment


def page(template: str, **values: Any) -> str:
    """One page of the dashboard."""
    return _environment(served=True).get_template(f"{template}.html").render(values)


def standalone(parts: Sequence[tuple[Run, Iterable[CaseResult]]]) -> Iterator[str]:
    """A run's shown cases, and perhaps its held-out ones. It has its styles inside, and no script or link."""
    styles = (STATIC / "style.css").read_text(encoding="utf-8")
    return (
        _environment(served=False)
        .get_template("export.html")
        .generate(parts=parts, styles=styles, most=EXPORTED_CASES)
    )
