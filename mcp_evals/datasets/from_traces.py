"""Picks traces by what is attached to them, and makes cases of them."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.context import current_run
from mcp_evals.project.settings import Settings
from mcp_evals.store import feedback as stored_feedback
from mcp_evals.store import traces
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.feedback import FeedbackRecord
from mcp_evals.store.names import unnumbered
from mcp_evals.store.traces import Record
from mcp_evals.support.errors import UsageError
from mcp_evals.support.periods import Moment, as_moment
from mcp_evals.support.redaction import REDACTED
from mcp_evals.support.text import listing, plural

# A name, "name=value", or values or predicates by name.
Wanted = str | Sequence[str] | Mapping[str, Any | Callable[[Any], bool]] | None
FEEDBACK_FILTERS = ("any", "up", "down", "corrected")


@dataclass
class TraceFilter:
    """The conditions that a traced call must meet, as `Dataset.from_traces` takes them."""

    name: str | None = None
    since: Moment = None
    until: Moment = None
    tag: Wanted = None
    signal: Wanted = None
    score: Wanted = None
    feedback: str | None = None
    capability: str | None = None
    session: str | None = None

    def __post_init__(self) -> None:
        if self.feedback and self.feedback not in FEEDBACK_FILTERS:
            raise UsageError(f"feedback must be one of {', '.join(FEEDBACK_FILTERS)}, not {self.feedback!r}.")
        for wanted in (self.tag, self.signal, self.score):
            if isinstance(wanted, str) and any(mark in wanted.partition("=")[0] for mark in "<>"):
                raise UsageError(
                    f'{wanted!r} is no name. To compare, pass a dict: {{"stars": lambda n: n > 1}}.'
                )
        moments = {name: as_moment(name, getattr(self, name)) for name in ("since", "until")}
        self.period = {name: timestamp(moment) if moment else "" for name, moment in moments.items()}

    def spans(self, history: History) -> Iterator[Record]:
        """The spans that meet the conditions, newest first.

        A score or feedback anywhere in a span's trace counts for it, unless it belongs to another span of the
        same name.
        """
        found = traces.leading_spans(history, name=self.name or "", session=self.session or "", **self.period)
        return (span for span in found if self._admits(history, span))

    def not_kept(self, history: History) -> list[str]:
        """The ids, newest first, of calls that have such feedback, signals or scores, but no trace."""

        def noted(table: str) -> Iterator[Record]:
            return traces.without_trace(history, table, **self.period)

        if self.feedback or not (self.signal or self.score or self.capability):
            found = [
                one
                for one in noted("feedback")
                if self.feedback in (None, "", "any", one["thumbs"])
                or (self.feedback == "corrected" and one["expected"] is not None)
            ]
        elif self.signal:
            found = [one for one in noted("signals") if _has({one["name"]: one["value"]}, self.signal)]
        else:
            found = [one for one in noted("online_scores") if self._are_wanted([one])]
        return list(dict.fromkeys(one["subject_id"] for one in found))

    def _admits(self, history: History, span: Record) -> bool:
        trace = span["trace_id"]
        for table, wanted in (("tags", self.tag), ("signals", self.signal)):
            if wanted and not _has(traces.attached(history, table, trace), wanted):
                return False
        if not (self.score or self.capability or self.feedback):
            return True
        place = _SpanInTrace(history, span)
        return self._has_scores(history, trace, place) and self._has_feedback(place)

    def _has_scores(self, history: History, trace: str, place: "_SpanInTrace") -> bool:
        if not (self.score or self.capability):
            return True
        return self._are_wanted(
            [one for one in traces.scores_of(history, trace) if place.concerns(one["span_id"])]
        )

    def _are_wanted(self, scores: list[Record]) -> bool:
        if self.capability and not (scores := [s for s in scores if s["capability"] == self.capability]):
            return False
        # A bare name picks the traces that failed that scorer.
        values = {
            s["scorer"]: s["value"]
            for s in scores
            if s["value"] is not None and (isinstance(self.score, Mapping) or not s["passed"])
        }
        # A judge that was edited is stored with a number, and still answers to its own name.
        stored = {s["scorer"] for s in scores}
        values |= {own: value for name, value in values.items() if (own := unnumbered(name)) not in stored}
        return not self.score or _has(values, self.score)

    def _has_feedback(self, place: "_SpanInTrace") -> bool:
        if not self.feedback:
            return True
        if self.feedback == "any":
            return bool(place.feedback)
        if self.feedback == "corrected":
            return place.correction() is not None
        thumbs = next((one.thumbs for one in reversed(place.feedback) if one.thumbs), None)
        return thumbs == self.feedback


class _SpanInTrace:
    """A span among the others of its trace."""

    def __init__(self, history: History, span: Record) -> None:
        spans = traces.spans_of(history, span["trace_id"])
        self._history, self._span = history, span
        self._by_id = {name: one for one in spans for name in (one["id"], one["completion_id"]) if name}
        self._by_id[span["trace_id"]] = self._lineage(span)[-1]

    @cached_property
    def feedback(self) -> list[FeedbackRecord]:
        given = stored_feedback.about_trace(self._history, self._span["trace_id"])
        return [one for one in given if self.concerns(one.subject_id)]

    def _lineage(self, span: Record) -> list[Record]:
        """The span, its parent, and so on."""
        found = [span]
        while (parent := self._by_id.get(found[-1]["parent_id"])) and len(found) <= len(self._by_id):
            found.append(parent)
        return found

    def concerns(self, subject_id: str) -> bool:
        """False if the subject lies under another span that has this one's name."""
        subject = self._by_id.get(subject_id)
        if subject is None:
            return True
        same_named = [one["id"] for one in self._lineage(subject) if one["name"] == self._span["name"]]
        return not same_named or self._span["id"] in same_named

    def correction(self) -> FeedbackRecord | None:
        """The feedback that gives this span's right output, if any does.

        A person's comes before a model's. Then the span's own comes first, then that on a span with the same
        output, then that on a model call inside it.
        """

        def nearness(given: FeedbackRecord) -> int:
            subject = self._by_id.get(given.subject_id)
            if subject is None or given.expected is None:
                return 0
            if subject["id"] == self._span["id"]:
                return 3
            if "output" in subject and subject["output"] == self._span.get("output"):
                return 2
            inside = any(one["id"] == self._span["id"] for one in self._lineage(subject))
            return int(inside and (subject["kind"] == "model" or "output" not in self._span))

        ranked = [
            (one.source == "person", near, one.number, one)
            for one in self.feedback
            if (near := nearness(one))
        ]
        return max(ranked)[-1] if ranked else None


def _has(found: Mapping[str, Any], wanted: Any) -> bool:
    if isinstance(wanted, Mapping):
        return all(
            name in found and (test(found[name]) if callable(test) else found[name] in (test, str(test)))
            for name, test in wanted.items()
        )
    conditions = [wanted] if isinstance(wanted, str) else wanted
    parts = (condition.partition("=") for condition in conditions)
    return all(
        name in found and (not equals or str(found[name]).lower() in (value.lower(), f"{value}.0"))
        for name, equals, value in parts
    )


def trace_cases(settings: Settings, wanted: TraceFilter, limit: int | None) -> list[Case]:
    """The newest `limit`, oldest first. A warning names the calls that could make no case."""
    if tracing := sys.modules.get("mcp_evals.tracing.writer"):
        tracing.writer.flush()
    cases: list[Case] = []
    without_input = []
    with History(settings.store_path) as history:
        for span in wanted.spans(history):
            if len(cases) == limit:
                break
            if span.get("input", REDACTED) == REDACTED:
                without_input.append(span["id"])
            else:
                cases.append(_case(history, span))
        _warn_of_no_case(wanted.not_kept(history), "whose trace was not kept, as happens under sampling")
    _warn_of_no_case(without_input, "whose input was not kept")
    return cases[::-1]


def _warn_of_no_case(ids: list[str], why: str) -> None:
    if ids:
        warn = run.warn if (run := current_run()) else logging.getLogger("mcp_evals").warning
        warn(f"No case was made of {plural(len(ids), 'call')} {why}: {listing(ids)}.")


def _case(history: History, span: Record) -> Case:
    place = _SpanInTrace(history, span)
    given, correction = place.feedback, place.correction()
    metadata = {
        **traces.attached(history, "tags", span["trace_id"]),
        "trace_id": span["trace_id"],
        "original_output": span.get("output"),
    }
    for one in given:
        said = {"feedback_thumbs": one.thumbs, "feedback_reason": one.reason}
        metadata |= {key: value for key, value in said.items() if value}
    metadata |= {"corrected_by": correction.source} if correction else {}
    return Case(span["input"], correction.expected if correction else ABSENT, metadata, span["id"])
