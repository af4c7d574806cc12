"""Finds flaws in the data's `expected` that change a score. It is cheap enough to run before every run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.eval import Eval
from mcp_evals.core.scorer import Scorer
from mcp_evals.support.text import listing, plural, show

# What spreadsheets and pandas write in place of a value that they lack.
_PLACEHOLDERS = frozenset(["nan", "NaN", "<NA>", "#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"])
# A column with more values than this, or with longer ones, holds answers and not labels.
_MOST_LABELS = 1000
_LONGEST_LABEL = 80
_EXAMPLES = 3


class Flaw(NamedTuple):
    """Something wrong with the data: its code in `check`, and a sentence with the remedy."""

    code: str
    message: str


class CaseCount:
    """How many cases have some trait, and the first few of them."""

    def __init__(self, most_examples: int = _EXAMPLES) -> None:
        self.count = 0
        self._most_examples = most_examples
        self.examples: list[str] = []

    def add(self, example: str) -> None:
        """Count one more case."""
        self.count += 1
        if self.count <= self._most_examples:
            self.examples.append(example)

    def sentence(self, what: str) -> str:
        """Such as "2 cases `what`: a1, b2"."""
        return f"{plural(self.count, 'case')} {what}: {', '.join(self.examples)}"


class Expectations:
    """Is shown each case, and then says what is wrong with their expectations."""

    def __init__(self, definition: Eval) -> None:
        self._readers = [scorer for scorer in definition.scorers if _reads_expected(scorer)]
        # In a list that was written by hand, None is meant.
        self._none_may_be_a_gap = not isinstance(definition.data, list | tuple)
        self._blank, self._none, self._placeholder = CaseCount(), CaseCount(), CaseCount()
        # By field, for an expected that is a dict; otherwise under "".
        self._labels: defaultdict[str, set[str]] = defaultdict(set)
        self._whole_labels = self._labels[""]

    def see(self, name: str, case: Case) -> None:
        """Take note of one case, whose id is `name`."""
        expected = case.expected
        if type(expected) is str:
            if expected in self._whole_labels:
                return
            if not expected.strip():
                self._blank.add(name)
            elif expected in _PLACEHOLDERS:
                self._placeholder.add(f"{name} {show(expected)}")
            else:
                self._see_label("", expected)
        elif expected is None:
            self._none.add(name)
        elif type(expected) is list:
            for item in expected[:100]:
                self._see_label("", item)
        elif type(expected) is dict:
            for field, item in expected.items():
                if len(self._labels) < 100:
                    self._see_label(str(field), item)
        elif expected is not ABSENT and _is_not_a_number(expected):
            self._blank.add(name)

    def _see_label(self, field: str, label: Any) -> None:
        if type(label) is str and len(label) <= _LONGEST_LABEL and label.strip():
            labels = self._labels[field]
            if len(labels) <= _MOST_LABELS:
                labels.add(label)

    def flaws(self) -> Iterator[Flaw]:
        """Nothing unless some scorer reads `expected`."""
        if not self._readers:
            return
        remedy = "Fill it in, unless that is the right answer"
        if self._blank.count:
            yield Flaw("empty", self._blank.sentence(f"with a blank expected. {remedy}"))
        elif self._none.count and self._none_may_be_a_gap and self._whole_labels:
            yield Flaw("empty", self._none.sentence(f"with a blank (null) as expected. {remedy}"))
        if self._placeholder.count:
            what = f"with the mark of a missing value as expected. {remedy}"
            yield Flaw("placeholder", self._placeholder.sentence(what))
        groups = [
            spellings
            for labels in self._labels.values()
            if len(labels) <= _MOST_LABELS
            for spellings in _grouped_by_meaning(labels)
        ]
        if by_case_or_space := [_shown(group) for group in groups if self._is_split_by_case_or_space(group)]:
            yield Flaw(
                "labels_alike",
                f"Expected labels differ only in case or space: {listing(by_case_or_space, 4)}. They count "
                "as different. Correct the data, or give the scorer ignore_case=True, strip=True.",
            )
        compares_text = any("ignore_case" in one.settings or not _is_ready(one) for one in self._readers)
        by_marks = [_shown(group) for group in groups if len({one.strip().casefold() for one in group}) > 1]
        if by_marks and compares_text:
            yield Flaw(
                "labels_alike",
                "Expected labels differ only in a full stop, an inner space or full-width letters: "
                f"{listing(by_marks, 4)}. They count as different. Correct the data.",
            )

    def _is_split_by_case_or_space(self, spellings: list[str]) -> bool:
        """Whether that makes some scorer tell these spellings of one label apart."""
        stripped = {spelling.strip() for spelling in spellings}
        if len(stripped) > len({spelling.casefold() for spelling in stripped}) and self._minds("ignore_case"):
            return True
        return not stripped.issuperset(spellings) and self._minds("strip")

    def _minds(self, option: str) -> bool:
        """A ready scorer without the option, such as a judge, needs none. The user's own scorer may."""
        return not all(scorer.settings.get(option, _is_ready(scorer)) for scorer in self._readers)


def _is_ready(scorer: Scorer) -> bool:
    """Whether it ships with mcp-evals."""
    return bool(scorer.identity or scorer.fields)


def _reads_expected(scorer: Scorer) -> bool:
    return "expected" in scorer.call.required or "expected" in scorer.fields


def _is_not_a_number(value: Any) -> bool:
    """NaN, and the NA and NaT of pandas."""
    return (isinstance(value, float) and value != value) or type(value).__name__ in ("NAType", "NaTType")


def _grouped_by_meaning(labels: Iterable[str]) -> Iterable[list[str]]:
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for label in sorted(labels):
        plain = label
        if not label.isascii():
            import unicodedata

            plain = unicodedata.normalize("NFKC", label).replace("\u200b", "").replace("\ufeff", "")
        groups[" ".join(plain.split()).casefold().removesuffix(".")].append(label)
    return groups.values()


def _shown(spellings: list[str]) -> str:
    return " / ".join(map(show, spellings))
