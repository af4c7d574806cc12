"""The scorers that need no model."""

import enum

import pydantic
import pytest

from mcp_evals import EvalsError, scorers


class Team(enum.Enum):
    A = "a"


class Person(pydantic.BaseModel):
    name: str
    age: int


SEARCH = {"name": "search", "arguments": {"q": "x", "n": 1}}
OPENAI = {
    "choices": [
        {
            "message": {
                "role": "assistant",
                "content": None,
                "tool_calls": [
                    {"type": "function", "function": {"name": "search", "arguments": '{"n": 1, "q": "x"}'}}
                ],
            }
        }
    ]
}
ANTHROPIC = {
    "role": "assistant",
    "content": [
        {"type": "text", "text": "On it."},
        {"type": "tool_use", "name": "search", "input": {"q": "x", "n": 1}},
    ],
}


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "value"),
    [
        *(
            (scorers.exact_match(), *row)
            for row in [
                ("a", "a", 1),
                ("a ", "a", 0),
                (Team.A, "a", 1),
                (True, 1, 0),
                (5, "5", 1),
                (7, "007", 0),
                (None, "", 0),
            ]
        ),
        (scorers.exact_match(ignore_case=True, strip=True), " Straße", "STRASSE", 1),
        (scorers.contains(), "a b", ["a", "c"], 0.5),
        (scorers.regex(), "order 12", r"\d+$", 1),
        *(
            (scorers.numeric(), *row)
            for row in [
                ("25", "5", 0),
                ("5", "-5", 0),
                ("1,000", "1000", 1),
                ("From 3 it is $1,234.50.", 1234.5, 1),
                ("pages 3-5", 5, 1),
                ("a loss of -$5", -5, 1),
                ("−5", -5, 1),
                ("1/2", "3/2", 0),
                ("1/2", 0.5, 1),
                ("1, 2,3", 3, 1),
                ("1e5", 100000, 1),
                (0.1 + 0.2, 0.3, 1),
                (10**20 + 1, 10**20, 0),
                ("no idea", 0, 0),
            ]
        ),
        (scorers.numeric(0.1), "1.1", 1, 1),
        (scorers.numeric(relative=0.01), 102, 100, 0),
        (scorers.levenshtein(), "kitten", "sitten", 5 / 6),
        (scorers.set_match(), [1, 2], "2, 1", 1),
        (scorers.set_match(), ["a", "b"], ["b", "c"], 1 / 3),
        (scorers.precision_at_k(4), ["a", "a", "x"], ["a", "b"], 0.25),
        (scorers.recall_at_k(2, key="id"), [{"id": "x"}, {"id": "a"}, {"id": "b"}], '["a", "b"]', 0.5),
        (scorers.recall_at_k(2), ["a"], [], None),
        (scorers.field_match(), Person(name="A", age=3), {"name": "A", "age": "3"}, 1),
        (scorers.field_match(), '```json\n{"a": {"b": 1, "c": 2}}\n```', {"a": {"b": 1, "c": 3}}, 0.5),
        (scorers.field_match(), {}, {"a": None}, 0),
        (scorers.field_match(["a"]), {"a": 1}, {"a": 1, "ab": 2}, 1),
        *(
            (scorers.tool_calls(), output, [SEARCH], 1)
            for output in (OPENAI, ANTHROPIC, [SEARCH], ANTHROPIC["content"])
        ),
        (scorers.tool_calls(), ANTHROPIC, "search", 1),
        (scorers.tool_calls(), OPENAI, [], 0),
        (scorers.tool_calls(), "No tool is needed.", None, 1),
        (scorers.tool_calls(), OPENAI, [{"name": "search", "arguments": {"q": "x"}}], 0),
        (scorers.tool_calls(arguments="subset"), OPENAI, [{"name": "search", "arguments": {"q": "x"}}], 1),
        (scorers.tool_calls(), [SEARCH, {"name": "search", "arguments": {}}], ["search", SEARCH], 1),
        (scorers.tool_calls(ordered=True), ["a", "b"], ["b", "a"], 0.5),
    ],
    ids=lambda value: getattr(value, "name", None) or str(value)[:20],
)
def test_values_and_reasons(scorer, output, expected, value):
    score = scorer(output=output, expected=expected)
    assert score.value == pytest.approx(value)
    if value not in (1, None):
        assert "expected" in score.reason
        assert "got" in score.reason


@pytest.mark.parametrize(
    ("schema", "output", "value"),
    [
        (None, "[1]", 1),
        (None, "NaN", 0),
        (None, "{'a': 1}", 0),
        (Person, '{"name": "A", "age": 3}', 1),
        (Person, {"name": "A"}, 0),
        ({"required": ["a"]}, "{}", 0),
    ],
)
def test_valid_json(schema, output, value):
    assert scorers.valid_json(schema)(output=output).value == value


def test_field_match_names_the_field():
    assert (
        scorers.field_match()(output={"to": {"city": "Oslo"}}, expected={"to": {"city": "Bern"}}).reason
        == 'to.city: expected "Bern", got "Oslo"'
    )


@pytest.mark.parametrize(
    ("scorer", "expected"),
    [
        (scorers.numeric(), "n/a"),
        (scorers.contains(), ""),
        (scorers.field_match(), "text"),
        (scorers.regex(), "("),
    ],
)
def test_an_unusable_expectation_is_an_error_and_no_score(scorer, expected):
    with pytest.raises(EvalsError):
        scorer(output="1", expected=expected)


def test_a_spreadsheet_s_blank_and_no_match_none_and_false():
    assert scorers.field_match()({"a": None, "b": False}, {"a": "", "b": "No"}).value == 1
    assert scorers.exact_match()(None, "").value == 0


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        (r"\boxed{\frac{1}{2}}", 0.5),
        ("10^3", 1000),
        (r"1{,}000", 1000),
        (r"2.5 \times 10^{3}", 2500),
        ("25 m^2", 25),
        ("It is –5", -5),
        ("3–5", 5),
    ],
)
def test_numeric_reads_maths_notation(output, expected):
    assert scorers.numeric()(output, expected).value == 1


@pytest.mark.parametrize(
    "output",
    [
        {"messages": [OPENAI["choices"][0]["message"]]},
        [{"tool": "search", "args": {}}],
        ("Sure", [SEARCH]),
        {"calls": [SEARCH]},
    ],
)
def test_tool_calls_are_found_in_home_made_shapes(output):
    assert [scorers.tool_calls()(output, expected).value for expected in ([], ["search"])] == [0, 1]


@pytest.mark.parametrize(
    "output", [object(), {1}, {"a": float("nan")}, "```json\n{}\n```"], ids=["object", "set", "nan", "fence"]
)
def test_what_json_cannot_hold_is_not_valid(output):
    assert scorers.valid_json()(output).value == 0
