"""The parts of an eval whose cases are written from a folder of documents."""

import os
from pathlib import Path

from mcp_evals.scaffold.data import Data
from mcp_evals.scaffold.kinds import ScorerText
from mcp_evals.scaffold.plan import EvalPlan
from mcp_evals.scaffold.source import Source, bracketed, literal

_DECLINING = (
    r"(?i)\bI(.m| am)? (\w+ )?(do not|don.t|cannot|can.t|could not|couldn.t|unable)",
    r"|\b(context|document\w*|passages?|sources?|information) (\w+ ){0,2}do(es)?( no|n.)t",
    r"|\bno (\w+ )?(information|mention)|not (mentioned|specified|stated|sure)\b",
    r"|outside the scope|^empty response",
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
