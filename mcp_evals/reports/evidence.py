"""The lines that split a run's failures into retrieval and generation."""

from collections.abc import Iterator

from mcp_evals.json_models.evidence import Evidence, SomeCases
from mcp_evals.reports import figures
from mcp_evals.support.text import plural

_NAMED, _STALE_NAMED = 3, 10
# By the fields of `Evidence`.
WRONG_ANSWERS = {
    "never_arrived": "the evidence never arrived (retrieval)",
    "arrived": "it arrived and the answer was still wrong (generation)",
    "no_quote": "the case has no quote",
    "unknown": "it is unknown whether it arrived",
}


def evidence_lines(evidence: Evidence) -> Iterator[str]:
    if stale := evidence.stale.count:
        yield (
            f"Stale, and not counted: {plural(stale, 'case')} whose quote is not in the documents "
            f"({_ids(evidence.stale, _STALE_NAMED)}). check says where to mend each."
        )
    sides: dict[str, SomeCases] = {words: getattr(evidence, side) for side, words in WRONG_ANSWERS.items()}
    if wrong := sum(some.count for some in sides.values()):
        parts = (f"in {some.count:,} {words}: {_ids(some)}" for words, some in sides.items() if some.count)
        yield f"Evidence, for {plural(wrong, 'wrong answer')}: {'; '.join(parts)}."
    if right := evidence.right_without.count:
        yield (
            f"{plural(right, 'right answer')} had no evidence: {_ids(evidence.right_without)}. "
            "The model knew or guessed it, or had it from another passage."
        )


def _ids(some: SomeCases, most: int = _NAMED) -> str:
    return ", ".join(map(figures.case_id, some.cases[:most])) + ", …" * (some.count > most)
