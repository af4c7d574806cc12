"""What `check` finds in cases that were written from documents."""

from collections import defaultdict
from collections.abc import Iterator

from mcp_evals.core.case import Case
from mcp_evals.documents.questions import REPEAT, Questions, Weakness
from mcp_evals.documents.quotes import quotes_in, sources_in
from mcp_evals.scorers.retrieved import Evidence
from mcp_evals.support.text import show
from mcp_evals.worker.planning.expectations import CaseCount, Flaw

# Each is to be mended by hand, so more of them are named than for other flaws.
_NAMED = 12
_AMBIGUOUS = Weakness(
    "ambiguous", "whose quote is in several places, any of which counts as evidence. Quote more"
)


class QuotedCases:
    """Is shown each case, and then says what is wrong with their questions and quotes."""

    def __init__(self, evidence: Evidence) -> None:
        self.model_labelled = 0
        self._evidence = evidence
        self._questions = Questions()
        self._inputs: set[bytes] = set()
        self._weak: defaultdict[Weakness, CaseCount] = defaultdict(lambda: CaseCount(_NAMED))

    def see(self, name: str, case: Case, input_digest: bytes) -> None:
        self.model_labelled += case.metadata.get("labelled_by") == "model"
        # An input that recurs exactly is reported for every eval.
        is_reported = input_digest in self._inputs
        self._inputs.add(input_digest)
        for weakness in (*self._about_source(case), *self._questions.weaknesses(case)):
            if not (weakness is REPEAT and is_reported):
                self._weak[weakness].add(f"{name} {show(case.input, 30)}")

    def _about_source(self, case: Case) -> Iterator[Weakness]:
        documents = self._evidence.documents
        if documents is None or not (quotes := quotes_in(case.metadata)):
            return
        if why := documents.why_stale(case):
            yield Weakness("stale", f"{why}, and skipped. Copy it again and check expected, or remove it")
        elif missing := documents.missing_sources(case.metadata):
            holder = documents.holder_of(quotes[0], missing)
            yield Weakness(
                "source_moved", f"whose source is no file, though {holder} has its quote. Correct it"
            )
        elif any(documents.is_repeated(quote, sources_in(case.metadata)) for quote in quotes):
            yield _AMBIGUOUS

    def flaws(self) -> Iterator[Flaw]:
        for weakness, cases in self._weak.items():
            yield Flaw(weakness.code, cases.sentence(weakness.words))
