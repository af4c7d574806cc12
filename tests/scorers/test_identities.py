"""A ready scorer keeps the hash that release 1.0 stored, so that an upgrade is not reported as a change."""

import re

import pytest

from mcp_evals import Median, scorers
from mcp_evals.worker.loading.fingerprints import describe_scorer

RELEASED = {
    "44d03f515f02": lambda: scorers.exact_match(),
    "b9bcb9da8be9": lambda: scorers.exact_match(ignore_case=True),
    "1814983e911f": lambda: scorers.exact_match(strip=True, aggregate=Median()),
    "be8aa9be8151": lambda: scorers.contains(),
    "1280bc0ab083": lambda: scorers.contains("a", ignore_case=True),
    "c27f08669274": lambda: scorers.contains(["a", "b"]),
    "58fba1977bdc": lambda: scorers.regex(),
    "66e76b2bb43e": lambda: scorers.regex("a+", flags=re.I),
    "e481459f115e": lambda: scorers.levenshtein(),
    "506417645bee": lambda: scorers.levenshtein(ignore_case=True),
    "621bab3945fb": lambda: scorers.numeric(),
    "821f7e497eb9": lambda: scorers.numeric(0.5, relative=0.1),
    "592b2ced6014": lambda: scorers.set_match(),
    "b347d4040132": lambda: scorers.set_match(key="id"),
    "560f73cdc174": lambda: scorers.precision_at_k(3, key="id"),
    "437d11ca5267": lambda: scorers.recall_at_k(5),
    "73f4b8cee4cc": lambda: scorers.field_match(),
    "85c103e275a4": lambda: scorers.field_match("a"),
    "1ffd9afbd663": lambda: scorers.valid_json(),
    "4d36256d9ae4": lambda: scorers.valid_json({"type": "object"}),
    "cdc09ada4a59": lambda: scorers.valid_json(
        {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    ),
    "fe2a8b43937a": lambda: scorers.tool_calls(),
    "7353792cb16a": lambda: scorers.tool_calls(arguments="subset", ordered=True),
    "809f0415f140": lambda: scorers.ended_with_answer(),
    "c24db55d26d3": lambda: scorers.tool_success_rate(),
    "bf69d78be312": lambda: scorers.turn_budget(3),
    "6113b818ba14": lambda: scorers.cost_budget(2.0),
    "16edbeb15861": lambda: scorers.no_repeated_calls(),
    "bdbe38be51e0": lambda: scorers.tests_after_edits(),
    "b1c3aff63b42": lambda: scorers.judge("Polite?"),
    "d710776062fe": lambda: scorers.judge(
        "{{output}} {{expected}}", choices={"y": 1, "n": 0}, parameters={"seed": 1}
    ),
    "1a15f8c1bf7d": lambda: scorers.factuality(),
    "899ff2fbb73c": lambda: scorers.similarity(),
    "6ac491017fc5": lambda: scorers.similarity(
        "input", metric="dot", raw=True, threshold=0.5, api_base="http://x", api_key="k"
    ),
    "473f42d21974": lambda: scorers.autoevals("JSONDiff"),
    "e8a2608e6536": lambda: scorers.autoevals(
        "Faithfulness", fields={"context": "output.sources"}, model="openai/x"
    ),
}


def hash_of(scorer):
    return describe_scorer(scorer).hash


@pytest.mark.parametrize("released", RELEASED)
def test_the_hash_is_the_released_one(released):
    assert hash_of(RELEASED[released]()) == released


def test_every_new_argument_changes_the_hash():
    made = [
        scorers.numeric(),
        scorers.numeric(on="a"),
        scorers.numeric(on="b"),
        scorers.numeric(on=lambda output: output[0]),
        scorers.numeric(on=lambda output: output[1]),
        scorers.numeric(any_of=True),
        scorers.tests_after_edits(),
        scorers.tests_after_edits("make check"),
        scorers.forbidden_tools("a"),
        scorers.forbidden_tools("b"),
    ]
    assert len(set(map(hash_of, made))) == len(made)
