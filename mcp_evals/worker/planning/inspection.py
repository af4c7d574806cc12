"""What `check` finds in an eval's definition and data. No task, scorer or model is called."""

import enum
import typing
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Literal, cast

from mcp_evals.analysis.significance import cases_needed, detectable_effect
from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run
from mcp_evals.core.eval import Eval
from mcp_evals.core.flags import flag_defaults
from mcp_evals.core.holdout import is_held_out
from mcp_evals.support.errors import DataError, EvalsError
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import canonical, to_plain
from mcp_evals.support.text import as_text, listing, plural, show
from mcp_evals.worker.planning.expectations import CaseCount, Expectations
from mcp_evals.worker.planning.fields import UnseenFields
from mcp_evals.worker.planning.plan import identified
from mcp_evals.worker.planning.reading import Await, all_cases, open_data
from mcp_evals.worker.protocol import CheckFinding, Inspected

if TYPE_CHECKING:
    from mcp_evals.worker.planning.quoted_cases import QuotedCases

PURPOSES = ("happy path", "adversarial", "boundary", "negative")
# The variance of a paired difference on the noisy task of tools/simulate.py is 0.35. The exact test is
# cautious, so the formula needs a little more to give its true power.
_TYPICAL_VARIANCE = 0.382
_MOST_LABELS = 10_000


def _finding(level: Literal["error", "warning", "note"], code: str, message: str) -> CheckFinding:
    return CheckFinding(level=level, code=code, message=redact(message))


def _labels_in(expected: Any) -> Iterator[str]:
    return map(as_text, expected if isinstance(expected, list | set) else [expected])


class _Census:
    """What the cases are like, gathered in one pass over them."""

    def __init__(self, definition: Eval) -> None:
        self._scorers = [scorer for scorer in definition.scorers if scorer.when is None]
        self.cases = 0
        self.held_out = 0
        # They only tell that a label or purpose is covered. No finding may quote a held-out case.
        self.held_out_labels: set[str] = set()
        self.with_expected = 0
        self.traits: defaultdict[str, CaseCount] = defaultdict(CaseCount)
        self.purposes: set[str] = set()
        self.labels: set[str] = set()
        # By scorer: the cases whose expected it cannot take, and why it cannot take the first.
        self.refused: defaultdict[str, CaseCount] = defaultdict(CaseCount)
        self.first_refusal: dict[str, str] = {}
        self._expectation_of_input: dict[bytes, int] = {}

    def add(self, name: str, case: Case, digest: bytes) -> None:
        self.cases += 1
        if case.unfilled:
            self.traits["unfilled"].add(name)
            return
        self._add_purpose(case)
        if not case.has_expected:
            self.traits["no_expected"].add(name)
        elif type(case.expected) is not str or case.expected:
            self._add_expected(name, case.expected)
        expectation = hash(canonical(case.expected))
        if digest in self._expectation_of_input:
            trait = "duplicate" if self._expectation_of_input[digest] == expectation else "contradictory"
            self.traits[trait].add(f"{name} {show(case.input, 40)}")
        self._expectation_of_input.setdefault(digest, expectation)

    def add_held_out(self, case: Case) -> None:
        self.cases += 1
        self.held_out += 1
        self._add_purpose(case)
        if case.has_expected and len(self.held_out_labels) < _MOST_LABELS:
            self.held_out_labels.update(_labels_in(case.expected))

    def _add_purpose(self, case: Case) -> None:
        if (purpose := case.metadata.get("purpose")) is not None and len(self.purposes) < 1000:
            self.purposes.add(str(purpose).lower().replace("_", " ").replace("-", " "))

    def _add_expected(self, name: str, expected: Any) -> None:
        self.with_expected += 1
        if len(self.labels) < _MOST_LABELS:
            self.labels.update(_labels_in(expected))
        for scorer in self._scorers:
            if problem := scorer.problem_with(expected):
                self.refused[scorer.name].add(name)
                self.first_refusal.setdefault(scorer.name, problem)


def inspect_eval(definition: Eval, wait_for: Await, alive: Callable[[], None]) -> Inspected:
    """Read all the eval's cases, and say what is wrong or weak. `alive` is called for each case."""
    findings = list(_about_scorers(definition))
    census, unseen, expectations = _Census(definition), UnseenFields(definition), Expectations(definition)
    quoted = _quoted_cases(definition)
    cases = all_cases(definition.name, open_data(definition, wait_for), alive)
    for name, case, digest in identified(cases, definition.holdout):
        if is_held_out(name, definition.holdout):
            census.add_held_out(case)
        else:
            census.add(name, case, digest)
            expectations.see(name, case)
            if quoted and not case.unfilled:
                quoted.see(name, case, digest)
        unseen.see(case)
        alive()
    if not census.cases:
        raise DataError(f"The eval {definition.name} has no cases. Check its data and any filter on it.")
    if complaint := unseen.complaint():
        findings.append(_finding("error", "unknown_variable", complaint))
    findings += _about_refused_expectations(definition, census)
    findings += _about_cases(definition, census)
    findings += [_finding("warning", flaw.code, flaw.message) for flaw in expectations.flaws()]
    findings += _about_quotes(quoted) if quoted else ()
    findings += _about_definition(definition)
    findings += _about_labels(definition, census)
    findings += _about_coverage(definition, census)
    if run := current_run():
        findings += [_finding("warning", "reading", warning) for warning in run.warnings]
    return Inspected(
        cases=census.cases,
        trials=definition.trials,
        scorers=[str(scorer.name) for scorer in definition.scorers],
        findings=findings,
    )


def _quoted_cases(definition: Eval) -> "QuotedCases | None":
    if definition.evidence is None:
        return None
    from mcp_evals.scorers.retrieved import Evidence
    from mcp_evals.worker.planning.quoted_cases import QuotedCases

    return QuotedCases(cast(Evidence, definition.evidence))


def _about_quotes(quoted: "QuotedCases") -> Iterator[CheckFinding]:
    yield from (_finding("warning", flaw.code, flaw.message) for flaw in quoted.flaws())
    if count := quoted.model_labelled:
        advice = "Say so when you report a figure. A person can confirm them in the dashboard's review queue."
        yield _finding("note", "model_labelled", f"{plural(count, 'case')} model-labelled. {advice}")


def _about_scorers(definition: Eval) -> Iterator[CheckFinding]:
    refusals: dict[str, None] = {}
    for scorer in definition.scorers:
        try:
            scorer.prepare()
        except EvalsError as error:
            refusals[str(error)] = None
    for refusal in refusals:
        yield _finding("error", "scorer_not_ready", refusal)


def _about_refused_expectations(definition: Eval, census: _Census) -> Iterator[CheckFinding]:
    """It is an error if the scorer can score no case at all."""
    for scorer, cases in census.refused.items():
        is_hopeless = cases.count == census.with_expected and definition.when is None
        which = cases.sentence(f"with an expected that {scorer} cannot take")
        yield _finding(
            "error" if is_hopeless else "warning",
            "expected_unusable",
            f"{which}. {census.first_refusal[scorer]}",
        )


def _about_cases(definition: Eval, census: _Census) -> Iterator[CheckFinding]:
    messages = {"unfilled": "unfilled, with a TODO, and skipped. Write the input and the right answer"}
    unconditional = [scorer for scorer in definition.scorers if scorer.when is None]
    if needing := [scorer.name for scorer in unconditional if "expected" in scorer.call.required]:
        messages["no_expected"] = (
            f"missing expected, so skipped by {listing(needing)}. Add it, or name its column with expected="
        )
    messages["contradictory"] = (
        "contradictory: the same input as an earlier case, with another expected. Decide which is right"
    )
    messages["duplicate"] = (
        "duplicate of an earlier case, which overstates the evidence. Remove it, or use trials="
    )
    for trait, message in messages.items():
        if census.traits[trait].count:
            yield _finding("warning", trait, census.traits[trait].sentence(message))


def _about_definition(definition: Eval) -> Iterator[CheckFinding]:
    if definition.task and definition.task.unfilled:
        message = "The task or a fixture still holds a TODO, so every case is skipped. Fill it in."
        yield _finding("warning", "unfilled_task", message)
    declared = list(flag_defaults())
    unknown = [
        name
        for name in definition.flags or ()
        if not any(f"{flag}.".startswith(f"{name}.") for flag in declared)
    ]
    if unknown:
        yield _finding(
            "warning",
            "unknown_flags",
            f"flags= names {listing(unknown)}, which nothing declares. Import the module that calls flags().",
        )


def _about_labels(definition: Eval, census: _Census) -> Iterator[CheckFinding]:
    labels = _declared_labels(definition)
    spelled = {*labels, *(label.title() for label in labels if label in ("true", "false")), "null"}
    if labels and (strange := sorted(census.labels - spelled)):
        yield _finding(
            "warning",
            "labels_unknown",
            f"Cases expect {listing(map(show, strange), 8)}, which the task does not declare. Correct them, "
            "or for capitals and spaces use exact_match(ignore_case=True, strip=True).",
        )
    covered = census.labels | census.held_out_labels
    if unseen := [label for label in labels if label not in covered]:
        message = f"No case expects the label {listing(unseen, 12)}. Add one for each."
        yield _finding("warning", "labels_uncovered", message)


def _about_coverage(definition: Eval, census: _Census) -> Iterator[CheckFinding]:
    unfilled = census.traits["unfilled"].count
    uses_purposes = census.purposes & {*PURPOSES, "label"} or unfilled
    if uses_purposes and (lacking := [purpose for purpose in PURPOSES if purpose not in census.purposes]):
        message = f"No case has the purpose {listing(lacking)}. Add or fill in one for each."
        yield _finding("warning", "purposes_uncovered", message)
    if len(definition.deciding) == 1:
        yield _finding(
            "note",
            "single_scorer",
            "It has a single scorer. "
            "Add a second, for format, length or tone, to catch what that one misses.",
        )
    usable, needed = census.cases - census.held_out - unfilled, cases_needed(0.1, _TYPICAL_VARIANCE)
    if 0 < usable < needed:
        # Among few cases, that caution costs about two more that must flip.
        points = min(detectable_effect(usable, _TYPICAL_VARIANCE) + 2 / usable, 1) * 100
        reach = f"a change of about {points:.0f} points" if usable >= 6 else "no change at all"
        yield _finding(
            "note",
            "too_small",
            f"Too small to detect a 10-point change: {plural(usable, 'case')} can show {reach}. "
            f"About {needed} would do on a noisy task, and fewer if its answers do not vary."
            + " With documents, scaffold offers passages for more."
            * bool(definition.evidence),
        )


def _declared_labels(definition: Eval) -> list[str]:
    """From the task's return type, or from the eval's metadata where the task is an adapter."""
    if isinstance(labels := definition.metadata.get("labels"), list | tuple):
        return [as_text(label) for label in labels]
    if definition.task is None:
        return []
    try:
        returned = typing.get_type_hints(definition.task.function).get("return")
    except Exception:
        return []
    return [as_text(label) for label in _labels_of(returned)]


def _labels_of(annotation: Any) -> list[Any]:
    annotation = getattr(annotation, "__value__", annotation)
    options = typing.get_args(annotation)
    if typing.get_origin(annotation) is Literal:
        return list(to_plain(options))
    if isinstance(annotation, type) and issubclass(annotation, enum.Enum):
        return [member.value for member in annotation]
    if type(None) in options:
        return [label for option in options for label in _labels_of(option)]
    return []
