"""Measures judges against the feedback on what they scored."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mcp_evals.analysis.agreement import cohens_kappa
from mcp_evals.analysis.intervals import wilson
from mcp_evals.core.settings import Settings
from mcp_evals.json_models.feedback import Agreement, AgreementReport, Disagreement
from mcp_evals.operations.workspace import open_history
from mcp_evals.store import feedback as stored


@dataclass
class _Label:
    given: stored.Record
    judged: float
    verdicts: tuple[bool, bool]
    # 1 if the judge was too high, and -1 if too low.
    lean: int
    words: str


def _labels(given: stored.Record) -> Iterator[tuple[str, _Label]]:
    """A thumb labels the output for every judge. A score or a direction labels it for one."""
    for scorer, verdict in given["judged"].items():
        value, threshold = verdict["value"], verdict["threshold"]
        passed, named = value >= threshold, given["scorer"] == scorer
        if named and given["score"] is not None:
            right = given["score"]
            lean = (value - right > 0.05) - (right - value > 0.05)
            yield scorer, _Label(given, value, (passed, right >= threshold), lean, f"should be {right:g}")
        elif named and given["direction"]:
            too_high = given["direction"] == "too_high"
            words = given["direction"].replace("_", " ")
            yield scorer, _Label(given, value, (passed, not too_high), 1 if too_high else -1, words)
        elif given["thumbs"] and (named or verdict["model"]):
            good = given["thumbs"] == "up"
            yield scorer, _Label(given, value, (passed, good), passed - good, f"thumbs {given['thumbs']}")


def judge_agreement(settings: Settings, scorer: str = "") -> AgreementReport:
    """People's labels and models' are never pooled. The newest label of each on a subject counts."""
    groups: dict[tuple[str, Any], dict[Any, _Label]] = defaultdict(dict)
    with open_history(settings) as history:
        for given in stored.everything(history):
            for name, label in _labels(given):
                if scorer in ("", name):
                    groups[name, given["source"]][given["run_id"], given["subject_id"]] = label
    ordered = sorted(groups, key=lambda key: (key[0], key[1] != "person"))
    return AgreementReport(judges=[_agreement(*key, list(groups[key].values())) for key in ordered])


def _agreement(scorer: str, source: Any, labels: list[_Label]) -> Agreement:
    differing = [label for label in labels if label.verdicts[0] != label.verdicts[1]]
    share, leans = 1 - len(differing) / len(labels), [label.lean for label in labels]
    return Agreement(
        scorer=scorer,
        source=source,
        labels=len(labels),
        agreement=share,
        ci=wilson(share, len(labels)),
        kappa=cohens_kappa([label.verdicts for label in labels]),
        lean=sum(leans) / len(labels),
        too_high=leans.count(1),
        too_low=leans.count(-1),
        disagreements=[
            Disagreement(
                judged=one.judged,
                label=one.words,
                **{key: one.given[key] for key in ("run_id", "subject_id", "reason")},
            )
            for one in differing
        ],
    )
