"""promptfoo's assertions and BFCL's allowed calls."""

import pytest

from mcp_evals import EvalsError, scorers


@pytest.mark.parametrize(
    ("expected", "right", "wrong"),
    [
        ("Oslo", "Oslo", "It is Oslo"),
        ("icontains:oslo", "It is OSLO", "Bergen"),
        ("contains: Oslo", "It is Oslo", "oslo"),
        ("not-icontains:sorry", "Oslo", "Sorry"),
        ("not-contains:sorry", "Oslo", None),
        ("contains-any:a1, b2", "b2", "c3"),
        ("icontains-all:a1,b2", "B2 A1", "a1"),
        ("starts-with:Yes", "Yes, it is", "Oh, Yes"),
        (r"regex:^\d+$", "12", "12 kg"),
        ("is-json", '{"a": 1}', "a: 1"),
        ({"assert": [{"type": "equals", "value": {"a": 1}}]}, '{"a": 1}', '{"a": 2}'),
        ([{"type": "equals", "value": 4}], "4", "5"),
        ([{"type": "contains", "value": 42}], "It is 42", "41"),
    ],
)
def test_assertions(expected, right, wrong):
    assert [scorers.assertions()(output, expected).value for output in (right, wrong)] == [1, 0]


def test_an_unknown_assertion_is_no_score():
    with pytest.raises(EvalsError, match="python"):
        scorers.assertions()("python:True", "python:True")


@pytest.mark.parametrize(
    ("name", "arguments", "score"),
    [
        ("geo.find", {"city": "Oslo"}, 1),
        ("geo_find", {"city": "new-york", "near": {"km": 5}}, 1),
        ("geo.find", {"city": "Bergen"}, 0),
        ("geo.find", {}, 0),
        ("geo.find", {"city": "Oslo", "near": {"km": 6}}, 0),
        ("geo.find", {"city": "Oslo", "other": 1}, 0),
        ("find", {"city": "Oslo"}, 0),
    ],
)
def test_possible_calls(name, arguments, score):
    allowed = [{"geo.find": {"city": ["Oslo", "New York"], "near": ["", {"km": [5, 10]}]}}]
    assert scorers.possible_calls()([{"name": name, "arguments": arguments}], allowed).value == score
