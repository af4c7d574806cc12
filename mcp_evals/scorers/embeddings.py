"""Scoring by how close two texts are in meaning."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.model_scorer import ModelScorer, ModelUse, case_variables, field_value
from mcp_evals.scorers.output_texts import output_text
from mcp_evals.scorers.ready import ReadyOptions
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import show


def closeness(first: Sequence[float], second: Sequence[float], metric: str) -> float:
    """Rounded, so that a vector against itself gives exactly 1. A zero vector is like nothing."""
    if len(first) != len(second):
        raise ScorerError(
            f"The embeddings have {len(first)} and {len(second)} dimensions. Use one model for both."
        )
    product = math.fsum(a * b for a, b in zip(first, second, strict=True))
    lengths = math.hypot(*first) * math.hypot(*second) if metric == "cosine" else 1
    return round(product / lengths, 12) if lengths else 0.0


def similarity(
    field: str = "expected",
    *,
    model: str | None = None,
    api_base: str | None = None,
    api_key: str | None = None,
    metric: Literal["cosine", "dot"] = "cosine",
    raw: bool = False,
    **options: Unpack[ReadyOptions],
) -> Scorer:
    """1 if the output's embedding is at least `threshold` (0.8) close to that of `field`, else 0.

    With `raw`, the closeness itself is the score.
    """
    if metric not in ("cosine", "dot"):
        raise UsageError(f'metric must be "cosine" or "dot", not {metric!r}.')
    use, threshold = ModelUse("embedding", model, api_base, api_key), options.get("threshold", 0.8)

    async def score(input: Any, output: Any, metadata: Mapping[str, Any], expected: Any = ABSENT) -> Score:
        from mcp_evals.llm import aembed

        if field == "expected" and expected is ABSENT:
            return Score(None, "the case has no expected")
        reference = field_value(case_variables(input, expected, metadata, output), field)
        if values.is_missing(reference):
            raise ScorerError(f"{field} is missing ({reference}). Fill it in, or leave that case out.")
        if field == "expected":
            values.refuse_several_answers(reference, values.answer_in(output))
        texts = [output_text(output, "similarity", reference) or "", values.text_of(reference)]
        if all(text.strip() for text in texts):
            first, second = await aembed(texts, model=use.name(), api_base=api_base, api_key=api_key)
            value = closeness(first, second, metric)
        else:
            # Providers refuse to embed empty text.
            value = float(texts[0].strip() == texts[1].strip())
        # Vectors of 32-bit floats are of unit length only to about this much.
        if raw and value > 1 + 1e-5:
            raise ScorerError(
                f"The dot product is {value:.4g}, and a score is at most 1. "
                'Use metric="cosine" for this model.'
            )
        passed = value >= threshold
        reason = f"similarity {value:.3f}"
        if not passed:
            reason += f" is under {threshold:g}: expected {show(reference)}, got {show(texts[0])}"
        return Score(min(max(value, 0), 1) if raw else float(passed), reason, {"similarity": value}, passed)

    definition = {"field": field, "metric": metric, "raw": raw}
    return ModelScorer(
        "similarity",
        score,
        options,
        settings={"api_base": api_base, "api_key": api_key, "threshold": threshold, **definition},
        threshold=0.8,
        uses=[use],
        fields=[field],
        definition=list(definition.values()),
        read_expected=values.expected_text if field == "expected" else None,
    )
