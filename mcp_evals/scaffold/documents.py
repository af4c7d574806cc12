"""The parts of an eval whose cases are written from a folder of documents."""

import os
from pathlib import Path

from mcp_evals.scaffold.data import Data
from mcp_evals.scaffold.kinds import ScorerText
from mcp_evals.scaffold.plan import EvalPlan
from mcp_evals.scaffold.source import Source, bracketed, literal

_DECLINING = (
    r"(?i)\b(cannot|can.t|couldn.t|unable|sorry|unknown)\b",
    r"|(\bnot?|n.t)\b.{0,40}\b(know|find|found|information|mention|specif)",
    r"|(\bnot|n.t) (\w+ )?(say|state|cover|contain|provide|include|answer|sure)",
)


def cases_to_come(file: Path) -> Data:
    """The file of cases need not exist yet."""
    return Data(file, {"": "input"}, None, [{"input": "A question?"}])


def scoring_from_documents(source: Source, plan: EvalPlan) -> ScorerText:
    """They need no key: a right answer holds a phrase, and a refusal fits a pattern."""
    source.constants.append(
        "# How this application says that it has no answer. Make it fit the real replies.\n"
        + "\n".join(["DECLINES = (", *(f'    r"{part}"' for part in _DECLINING), ")"])
    )
    source.functions += [
        'def has_answer(metadata):\n    return metadata.get("answerable", True)',
        "def has_no_answer(metadata):\n    return not has_answer(metadata)",
    ]
    part = plan.scored
    contains = part.options("ignore_case=True", "whole_words=True", "when=has_answer")
    declines = part.options("DECLINES", 'name="declines"', "when=has_no_answer")
    hint = "# With a judge_model, scorers.factuality(when=has_answer) allows other words."
    scorers = [
        bracketed("scorers.contains(", contains.split(", "), ")", 9),
        f"scorers.regex({declines})",
        hint,
    ]
    return ScorerText(scorers, "")


def diagnostics_argument(folder: Path, eval_file: Path, root: Path) -> str:
    path = Path(os.path.relpath(folder, eval_file.parent)) if folder.is_relative_to(root) else folder
    return f"diagnostics=[scorers.evidence(documents={literal(path.as_posix())})]"
