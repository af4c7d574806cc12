"""Scorers that compare text."""

import re
from collections.abc import Sequence, Set
from typing import Any, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import parsed_cell
from mcp_evals.scorers.equality import Tidy, composed, same_as_cell, untypeset
from mcp_evals.scorers.output_texts import is_found, output_text
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.phrases import holds_among_words
from mcp_evals.support.text import listing, show


def _tidier(ignore_case: bool, strip: bool = False, spelling: Tidy = composed) -> Tidy:
    def tidy(text: str) -> str:
        text = spelling(text.strip() if strip else text)
        return text.casefold() if ignore_case else text

    return tidy


def exact_match(*, ignore_case: bool = False, strip: bool = False, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the output equals `expected`, and otherwise 0.

    Values compare by meaning: a model is its fields, an enum its value, and Decimal("3.50") is 3.5. Capitals
    and surrounding spaces count unless `ignore_case` or `strip` is set.
    """
    tidy = _tidier(ignore_case, strip)

    def score(output: Any, expected: Any) -> Score:
        if type(expected) is str:
            output = values.answer_in(output)
        elif expected is not None and values.is_missing(expected) and not values.is_missing(output):
            raise values.missing_expected(expected)
        if same_as_cell(output, expected, tidy):
            return Score(1.0)
        if isinstance(output, str):
            values.refuse_squad_answers(expected)
            if isinstance(expected, str) and untypeset(tidy(output)) == untypeset(tidy(expected)):
                return Score(0.0, f"expected {expected[:80]!a}, got {output[:80]!a}: the typography differs")
        if type(output) is not type(expected):
            _warn_of_other_shape(output, expected)
        return Score(0.0, values.mismatch(expected, output))

    return ReadyScorer("exact_match", score, options, settings={"ignore_case": ignore_case, "strip": strip})


def _warn_of_other_shape(output: Any, expected: Any) -> None:
    if isinstance(output, str) and isinstance(expected, list | tuple | Set):
        values.warn(
            "exact_match compares one text with a list. To accept any of its items, pass any_of=True."
        )
    elif isinstance(parsed_cell(expected), str) and (
        fields := values.fields_of(output[-1] if isinstance(output, list) and output else output)
    ):
        values.warn(
            f"exact_match compares the whole output ({listing(fields, 5)}) with one text. "
            "To score one part, name it with on=."
        )


def contains(
    text: str | Sequence[str] | None = None,
    *,
    ignore_case: bool = False,
    whole_words: bool = False,
    **options: Unpack[ReadyOptions],
) -> Scorer:
    """1 if the output holds `text`, or else `expected`.

    It may stand inside a longer word or number, unless `whole_words` is set.
    For a list, the score is the share of its items that the output holds; with `any_of=True` one is enough.
    """
    tidy = _tidier(ignore_case, spelling=untypeset)

    def is_in(item: str, text: str) -> bool:
        return holds_among_words(text, item, ignore_case=False) if whole_words else item in text

    def score(output: Any, expected: Any) -> Score:
        def holds(item: str) -> bool:
            return is_found(output, "contains", lambda text: is_in(tidy(item), tidy(text)))

        wanted = _texts_to_find(expected)
        missing = [item for item in wanted if not holds(item)]
        # A cell that spells a list may also be the very text to find, as in generated code.
        if not missing or (isinstance(expected, str) and wanted != [expected] and holds(expected)):
            return Score(1.0)
        if isinstance(values.simplified(expected), dict):
            raise ScorerError(
                f"expected is the record {show(expected)}, and not a text to find. Give the text itself, or "
                "use field_match."
            )
        reason = f"expected to contain {listing(map(show, missing), 5)}, got {show(values.answer_in(output))}"
        if whole_words and is_found(output, "contains", lambda text: tidy(missing[0]) in tidy(text)):
            reason += ", which has it only inside a longer word or number"
        return Score(1 - len(missing) / len(wanted), reason)

    return ReadyScorer(
        "contains",
        score,
        options,
        settings={"text": text, "ignore_case": ignore_case},
        later_settings={"whole_words": whole_words},
        read_expected=_texts_to_find,
        fixed_expected=ABSENT if text is None else text,
    )


def _texts_to_find(expected: Any) -> list[str]:
    values.refuse_squad_answers(expected)
    items = values.simplified(expected)
    if isinstance(items, str) and items.startswith(("[", "(")):
        spelled = parsed_cell(items)
        if isinstance(spelled, list) and spelled and all(isinstance(item, str) for item in spelled):
            items = spelled
    listed = items if isinstance(items, list | Set) else [items]
    wanted = [values.expected_text(item) for item in listed]
    if not wanted or not all(untypeset(item).strip(" ") for item in wanted):
        raise ScorerError("There is nothing to look for: every output contains empty text. Fill in expected.")
    return wanted


def regex(
    pattern: str | re.Pattern[str] | None = None, *, flags: int = 0, **options: Unpack[ReadyOptions]
) -> Scorer:
    """1 if `pattern`, or else `expected`, is found somewhere in the output. Anchor it to match the whole."""

    def score(output: Any, expected: Any) -> Score:
        compiled = _compiled(expected, flags)
        if is_found(output, "regex", compiled.search):
            return Score(1.0)
        return Score(0.0, f"expected a match of /{compiled.pattern}/, got {show(values.answer_in(output))}")

    scorer = ReadyScorer(
        "regex",
        score,
        options,
        settings={"pattern": pattern, "flags": flags},
        read_expected=lambda expected: _compiled(expected, flags),
        fixed_expected=ABSENT if pattern is None else pattern,
    )
    if pattern is not None and not options.get("any_of"):
        _compiled(pattern, flags)
    return scorer


def _compiled(pattern: Any, flags: int) -> re.Pattern[str]:
    if isinstance(pattern, re.Pattern):
        return re.compile(pattern.pattern, pattern.flags | flags)
    if values.is_missing(pattern) or pattern == "":
        raise UsageError("The pattern is empty, so every output would match. Fill it in.")
    if isinstance(pattern, list | tuple):
        raise UsageError(f"{show(pattern)} is a list of patterns. To accept any of them, pass any_of=True.")
    try:
        return re.compile(pattern, flags)
    except (re.error, TypeError) as problem:
        raise UsageError(
            f"{show(pattern)} is not a regular expression ({problem}). Escape special characters with \\."
        ) from None


def levenshtein(*, ignore_case: bool = False, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 less the edit distance to `expected`, as a share of the longer text.

    Only equal texts pass unless you lower `threshold`.
    """
    from mcp_evals.scorers.edit_distance import edit_distance

    tidy = _tidier(ignore_case)

    def score(output: Any, expected: Any) -> Score:
        wanted = tidy(values.expected_text(expected))
        text = output_text(output, "levenshtein", expected)
        if text is None:
            return Score(0.0, f"expected {show(expected)}, got no output")
        values.refuse_several_answers(expected, values.answer_in(output))
        got = tidy(text)
        if got == wanted:
            return Score(1.0)
        value = 1 - edit_distance(got, wanted) / max(len(got), len(wanted))
        return Score(value, values.mismatch(expected, values.answer_in(output)))

    return ReadyScorer(
        "levenshtein",
        score,
        options,
        settings={"ignore_case": ignore_case},
        quick=False,
        read_expected=values.expected_text,
    )
