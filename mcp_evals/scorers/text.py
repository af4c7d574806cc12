"""Scorers that compare text."""

import re
from collections.abc import Sequence
from typing import Any, Unpack

from mcp_evals.core.errors import ScorerError, UsageError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, built_in
from mcp_evals.core.storable import to_plain
from mcp_evals.core.text import as_text, listing, show
from mcp_evals.scorers.values import mismatch, same_as_cell, verdict


def exact_match(
    *, ignore_case: bool = False, strip: bool = False, **options: Unpack[ScorerOptions]
) -> Scorer:
    """The output equals `expected`. Models, dataclasses and enums compare as their plain data."""

    def tidy(value: Any) -> Any:
        value = to_plain(value)
        if isinstance(value, str):
            value = value.strip() if strip else value
            return value.casefold() if ignore_case else value
        return value

    def score(output: Any, expected: Any) -> Score:
        return verdict(same_as_cell(tidy(output), tidy(expected)), expected, output)

    return built_in("exact_match", score, options)


def contains(
    text: str | Sequence[str] | None = None, *, ignore_case: bool = False, **options: Unpack[ScorerOptions]
) -> Scorer:
    """The output holds `text`, or else `expected`. For a list, the score is the share that it holds."""

    def score(output: Any, expected: Any) -> Score:
        wanted = [
            as_text(item) for item in (expected if isinstance(expected, list | tuple | set) else [expected])
        ]
        if not wanted or not all(wanted):
            raise ScorerError(
                "There is nothing to look for: every output contains empty text. Fill in expected."
            )
        found = "" if output is None else as_text(output)
        missing = [
            item
            for item in wanted
            if (item.casefold() not in found.casefold() if ignore_case else item not in found)
        ]
        reason = (
            f"expected to contain {listing(map(show, missing), 5)}, got {show(output)}" if missing else None
        )
        return Score(1 - len(missing) / len(wanted), reason)

    def score_fixed(output: Any) -> Score:
        return score(output, text)

    return built_in("contains", score if text is None else score_fixed, options)


def regex(
    pattern: str | re.Pattern[str] | None = None, *, flags: int = 0, **options: Unpack[ScorerOptions]
) -> Scorer:
    """`pattern`, or else `expected`, is found somewhere in the output."""

    def score(output: Any, expected: Any) -> Score:
        compiled = _compiled(expected, flags)
        if output is not None and compiled.search(as_text(output)):
            return Score(1.0)
        return Score(0.0, f"expected a match of /{compiled.pattern}/, got {show(output)}")

    def score_fixed(output: Any) -> Score:
        return score(output, pattern)

    if pattern is not None:
        _compiled(pattern, flags)
    return built_in("regex", score if pattern is None else score_fixed, options)


def _compiled(pattern: Any, flags: int) -> re.Pattern[str]:
    try:
        return pattern if isinstance(pattern, re.Pattern) else re.compile(pattern, flags)
    except (re.error, TypeError) as problem:
        raise UsageError(
            f"{show(pattern)} is not a regular expression ({problem}). Escape special characters with \\."
        ) from None


def levenshtein(*, ignore_case: bool = False, **options: Unpack[ScorerOptions]) -> Scorer:
    """1 less the edit distance to `expected`, as a share of the longer text."""
    from rapidfuzz.distance.Levenshtein import normalized_similarity

    def score(output: Any, expected: Any) -> Score:
        texts = [as_text(value).casefold() if ignore_case else as_text(value) for value in (output, expected)]
        value = normalized_similarity(*texts)
        return Score(value, None if value == 1 else mismatch(expected, output))

    return built_in("levenshtein", score, options)
