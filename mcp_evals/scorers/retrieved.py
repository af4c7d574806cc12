"""Tells a failure of retrieval from one of generation, by the prompts that the application sent."""

import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack, cast

from mcp_evals.calls.task_trace import TaskTrace, TracedSpan
from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run
from mcp_evals.core.file import locate, on_cluster
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions
from mcp_evals.documents.arrival import Prompt
from mcp_evals.documents.folder import DocumentFolder
from mcp_evals.documents.quotes import QuotedDocuments, quotes_in, sources_in
from mcp_evals.documents.spelling import letters
from mcp_evals.project.root import monorepo_root
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.redaction import REDACTED
from mcp_evals.support.storable import CUT_MARK, leaves, to_plain
from mcp_evals.support.text import plural, show

# Keys and types of part under which a request holds a file or a picture, whose words we do not see.
_FILE_KEYS = frozenset(
    [
        "file_id",
        "file_data",
        "file_url",
        "fileData",
        "inlineData",
        "image_url",
        "image",
        "base64",
        "images",
        "$file",
    ]
)
_LONGEST_QUESTION = 500
_NO_CALL = (
    "No call to a model was seen, so it is unknown what reached one. If the application is a running "
    "service, make its function or its command the task."
)


def evidence(documents: str | os.PathLike[str] | None = None, **options: Unpack[ScorerOptions]) -> Scorer:
    """1 if the case's `quote` reached a model's prompt. It is meant for `Eval(diagnostics=)`.

    `documents` is a folder, relative to the eval file. A case whose quote is no longer there is skipped.
    """
    if documents is None or on_cluster():
        return Evidence(None, options)
    return Evidence(DocumentFolder(_todays(documents, Path(sys._getframe(1).f_code.co_filename))), options)


def _todays(documents: str | os.PathLike[str], calling_file: Path) -> Path:
    """An earlier version runs in a copy of the project, but today's documents say which cases hold."""
    run = current_run()
    if not (run and run.settings.live_top and run.eval_folder):
        return locate(documents, calling_file)
    top = monorepo_root(run.settings.root)
    places = [Path(os.path.abspath(start / documents)) for start in (run.eval_folder, run.settings.root)]
    live = [
        run.settings.live_top / one.relative_to(top) if one.is_relative_to(top) else one for one in places
    ]
    return next((place for place in live if place.is_dir()), live[0])


class Evidence(ReadyScorer):
    is_evidence = True

    def __init__(self, folder: DocumentFolder | None, options: ScorerOptions) -> None:
        self.documents = QuotedDocuments(folder) if folder else None
        super().__init__("evidence", self._score, cast(ReadyOptions, options), settings={}, quick=False)

    def prepare(self) -> None:
        """The documents may have changed since the last run of this process."""
        self.documents = self.documents and QuotedDocuments(DocumentFolder(self.documents.folder.path))

    def why_stale(self, case: Case) -> str | None:
        if self.documents is None or not (quotes := quotes_in(case.metadata)):
            return None
        why = self.documents.why_stale(case)
        if not why and (missing := self.documents.missing_sources(case.metadata)) and (run := current_run()):
            run.warn(
                f"The source {missing[0]} is no file, but {self.documents.holder_of(quotes[0], missing)} has "
                "its quote, so its cases count. Correct their source, or remove them."
            )
        return why

    def _score(
        self, input: Any, metadata: Mapping[str, Any], trace: TaskTrace | None = None, expected: Any = None
    ) -> Score:
        if not (quotes := quotes_in(metadata)):
            return Score(None, "the case has no quote")
        # The text that an index embeds was shown to no model that answers.
        calls = [span for span in (trace.spans if trace else ()) if _is_prompt(span)]
        if not (trace and calls):
            raise ScorerError(_NO_CALL)
        texts = [_text_of(call, _questions_that_quote(input, quotes)) for call in calls]
        prompt = Prompt("\n".join(texts))
        answer = expected if isinstance(expected, str) else ""
        around = {
            quote: self.documents.surroundings(quote, sources_in(metadata)) if self.documents else None
            for quote in quotes
        }
        if missing := [quote for quote in quotes if not prompt.holds(quote, around[quote], answer)]:
            if unseen := _unseen_part(trace, calls, texts):
                raise ScorerError(f"The quote is in no prompt that was seen, but {unseen}, so it is unknown.")
            reason = f"{show(missing[0], 80)} is not in the {plural(len(calls), 'prompt')} sent"
            return Score(0.0, reason, {"cause": "the quote reached no model"})
        if len(calls) > 1 and not all(Prompt(texts[-1]).holds(quote, around[quote]) for quote in quotes):
            return Score(1.0, f"the quote reached a model, but not in the last of {len(calls)} calls")
        return Score(1.0, "the quote reached a model")


def _is_prompt(span: TracedSpan) -> bool:
    was_refused = span.error and span.output is None
    return span.kind == "model" and not span.name.startswith("embeddings") and not was_refused


def _hosted_calls(call: TracedSpan) -> list[dict[str, Any]]:
    """The tools that the provider ran itself, such as its search of files."""
    asked = call.output.get("tool_calls", ()) if isinstance(call.output, dict) else ()
    return [one for one in asked if "result" in one]


def _text_of(call: TracedSpan, leave_out: list[str]) -> str:
    sent = [call.input, [one["result"] for one in _hosted_calls(call)]]
    text = "\n".join(one for one in leaves(sent) if isinstance(one, str))
    for question in leave_out:
        text = text.replace(question, "\n")
    return text


def _questions_that_quote(input: Any, quotes: list[str]) -> list[str]:
    """A quote that the question itself brought was not retrieved. A long input is the case's own context."""
    asked = [one for one in leaves(to_plain(input)) if isinstance(one, str)]
    if len(asked) != 1 or len(asked[0]) > _LONGEST_QUESTION:
        return []
    question = letters(asked[0])
    return asked if any(quote in question != quote for quote in map(letters, quotes)) else []


def _unseen_part(trace: TaskTrace, calls: list[TracedSpan], texts: list[str]) -> str | None:
    if any(call.input in (None, REDACTED) for call in calls):
        return "the trace does not hold the text of every call"
    if any(not _FILE_KEYS.isdisjoint(_keys_in(call.input)) for call in calls):
        return "a file or a picture was sent too"
    if any(CUT_MARK in text for text in texts):
        return "one was too long to keep whole"
    if any(one["result"] is None for call in calls for one in _hosted_calls(call)):
        return "the provider ran a tool and did not say what it found"
    return "the task may have called a model unseen" if trace.may_have_unseen_calls else None


def _keys_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        yield str(value.get("type"))
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _keys_in(item)
