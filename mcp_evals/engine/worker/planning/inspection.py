"""What `check` finds in an eval's definition and data. No task, scorer or model is called."""

import enum
import typing
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from mcp_evals.analysis.significance import cases_needed, detectable_effect
from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run
from mcp_evals.core.errors import DataError, EvalsError
from mcp_evals.core.eval import Eval
from mcp_evals.core.flags import flag_defaults
from mcp_evals.core.redaction import redact
from mcp_evals.core.storable import canonical, to_plain
from mcp_evals.core.text import as_text, listing, plural, show
from mcp_evals.engine.protocol import Finding, Inspected
from mcp_evals.engine.worker.planning.fields import UnseenFields
from mcp_evals.engine.worker.planning.plan import Await, identified, read_cases

PURPOSES = ("happy path", "adversarial", "boundary", "negative")
# The variance of a paired difference when a change flips a fifth of the cases, as models' changes often do.
_TYPICAL_VARIANCE = 0.2


class _Census:
    def __init__(self) -> None:
        self.cases = 0
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, list[str]] = {}
        self.purposes: set[str] = set()
        self.labels: set[str] = set()
        self._expectations: dict[bytes, int] = {}

    def add(self, name: str, case: Case, digest: bytes) -> None:
        self.cases += 1
        if case.unfilled:
            self._note("unfilled", name)
            return
        if (purpose := case.metadata.get("purpose")) is not None and len(self.purposes) < 1000:
            self.purposes.add(str(purpose).lower().replace("_", " ").replace("-", " "))
        if not case.has_expected or (type(case.expected) is str and not case.expected):
            self._note("empty" if case.has_expected else "no_expected", name)
        elif len(self.labels) < 10_000:
            self.labels.update(
                map(as_text, case.expected if isinstance(case.expected, list | set) else [case.expected])
            )
        expectation = hash(canonical(case.expected))
        if digest in self._expectations:
            self._note(
                "duplicate" if self._expectations[digest] == expectation else "contradictory",
                f"{name} {show(case.input, 40)}",
            )
        self._expectations.setdefault(digest, expectation)

    def _note(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= 3:
            self.examples.setdefault(kind, []).append(example)


def inspect_eval(definition: Eval, wait_for: Await, alive: Callable[[], None]) -> Inspected:
    census, unseen, refusals = _Census(), UnseenFields(definition), []
    for scorer in definition.scorers:
        try:
            scorer.prepare()
        except EvalsError as error:
            refusals.append(("scorer_not_ready", str(error)))
    for name, case, digest in identified(read_cases(definition, wait_for)):
        census.add(name, case, digest)
        unseen.see(case)
        alive()
    if not census.cases:
        raise DataError(f"The eval {definition.name} has no cases. Check its data and any filter on it.")
    if complaint := unseen.complaint():
        refusals.append(("unknown_variable", complaint))
    findings: list[tuple[Any, str, str]] = [
        ("error", code, message) for code, message in dict.fromkeys(refusals)
    ]
    findings += [*_about_cases(definition, census), *_about_coverage(definition, census)]
    run = current_run()
    findings += [("warning", "reading", warning) for warning in (run.warnings if run else ())]
    return Inspected(
        cases=census.cases,
        trials=definition.trials,
        scorers=[str(scorer.name) for scorer in definition.scorers],
        findings=[Finding(level=level, code=code, message=redact(text)) for level, code, text in findings],
    )


def _about_cases(definition: Eval, census: _Census) -> Iterator[tuple[str, str, str]]:
    needing = listing(scorer.name for scorer in definition.scorers if "expected" in scorer.call.required)
    messages = {
        "unfilled": "unfilled, with a TODO, and skipped. Write the input and the right answer",
        "no_expected": needing != "none"
        and f"missing expected, so skipped by {needing}. Add it, or name its column with expected=",
        "empty": needing != "none"
        and "with empty text as expected. Fill it in, unless that is the right answer",
        "contradictory": (
            "contradictory: the same input as an earlier case, with another expected. Decide which is right"
        ),
        "duplicate": "duplicate of an earlier case, which overstates the evidence. Remove it, or use trials=",
    }
    for kind, message in messages.items():
        if message and census.counts[kind]:
            yield (
                "warning",
                kind,
                f"{plural(census.counts[kind], 'case')} {message}: {', '.join(census.examples[kind])}",
            )


def _about_coverage(definition: Eval, census: _Census) -> Iterator[tuple[str, str, str]]:
    if definition.task and definition.task.unfilled:
        yield "warning", "unfilled_task", "The task still holds a TODO, so every case is skipped. Fill it in."
    declared = list(flag_defaults())
    if unknown := [
        name
        for name in definition.flags or ()
        if not any(f"{flag}.".startswith(f"{name}.") for flag in declared)
    ]:
        yield (
            "warning",
            "unknown_flags",
            f"flags= names {listing(unknown)}, which nothing declares. Import the module that calls flags().",
        )
    labels = _declared_labels(definition)
    spelled = {*labels, *(label.title() for label in labels if label in ("true", "false")), "null"}
    if labels and (strange := sorted(census.labels - spelled)):
        yield (
            "warning",
            "labels_unknown",
            f"Cases expect {listing(map(show, strange), 8)}, which the task does not declare. Correct them, "
            "or for capitals and spaces use exact_match(ignore_case=True, strip=True).",
        )
    if unseen := [label for label in labels if label not in census.labels]:
        yield (
            "warning",
            "labels_uncovered",
            f"No case expects the label {listing(unseen, 12)}. Add one for each.",
        )
    tagged = census.purposes & {*PURPOSES, "label"} or census.counts["unfilled"]
    if tagged and (lacking := [purpose for purpose in PURPOSES if purpose not in census.purposes]):
        yield (
            "warning",
            "purposes_uncovered",
            f"No case has the purpose {listing(lacking)}. Add or fill in one for each.",
        )
    if len(definition.scorers) == 1:
        yield (
            "note",
            "single_scorer",
            "It has a single scorer. "
            "Add a second, for format, length or tone, to catch what that one misses.",
        )
    usable, needed = census.cases - census.counts["unfilled"], cases_needed(0.1, _TYPICAL_VARIANCE)
    if 0 < usable < needed:
        points = min(detectable_effect(usable, _TYPICAL_VARIANCE), 1) * 100
        reach = f"a change of about {points:.0f} points" if usable >= 6 else "no change at all"
        yield (
            "note",
            "too_small",
            f"Too small to detect a 10-point change: {plural(usable, 'case')} can show {reach}. "
            f"About {needed} would do, if a fifth of them flip.",
        )


def _declared_labels(definition: Eval) -> list[str]:
    """From the task's return type, or from the eval's metadata where the task is an adapter."""
    if isinstance(labels := definition.metadata.get("labels"), list | tuple):
        return [as_text(label) for label in labels]
    try:
        returned = typing.get_type_hints(definition.task.function).get("return") if definition.task else None
    except Exception:
        return []
    return [as_text(label) for label in _labels_of(returned)]


def _labels_of(annotation: Any) -> list[Any]:
    annotation = getattr(annotation, "__value__", annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(to_plain(typing.get_args(annotation)))
    if isinstance(annotation, type) and issubclass(annotation, enum.Enum):
        return [member.value for member in annotation]
    optional = type(None) in typing.get_args(annotation)
    return (
        [label for option in typing.get_args(annotation) for label in _labels_of(option)] if optional else []
    )
