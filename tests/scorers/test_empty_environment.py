"""Scorers and metrics work in a project that has no packages at all."""

import json

from tests.support.environments import Environment

EVAL = """
import sys
from decimal import Decimal
from mcp_evals import Case, Eval, metrics, scorers

def imports_nothing_of_ours(output):
    return not {{"rapidfuzz", "jsonschema", "autoevals", "pydantic", "sympy"}} & sys.modules.keys()

def longest(outputs):
    return max(len(output["long"]) for output in outputs)

endpoint = {endpoint!r}
Eval(
    "e",
    data=[Case("Q", {{"label": "abcd", "long": "ab" * 200, "sum": 3.5}})],
    task=lambda _: {{"label": "abce", "long": "ab" * 150, "sum": Decimal("3.50")}},
    scorers=[
        scorers.levenshtein(on="label", name="short"),
        scorers.levenshtein(on="long", name="long"),
        scorers.valid_json({{"required": ["missing"]}}),
        scorers.autoevals("Factuality", on="label", **endpoint),
        scorers.autoevals("JSONDiff", on="sum"),
        imports_nothing_of_ours,
    ],
    metrics=[metrics.f1(on="label"), longest],
)
"""


def test_our_libraries_are_used_from_our_own_environment(project, scripted):
    Environment(project.root / ".venv")
    scripted.say(json.dumps({"reasons": "The same.", "choice": "C"}))
    project.write("main_eval.py", EVAL.format(endpoint=scripted.endpoint("openai")))
    run = project.run()
    assert [stats["mean"] for stats in run["scorers"].values()] == [0.75, 0.75, 0, 1, 1, 1], run["groups"]
    assert [metric["value"] for metric in run["metrics"].values()] == [0, 300]
    assert run["usage"][0]["calls"] == 1
