"""Every scorer understands the whole value, or says what it does not."""

import collections
import dataclasses
import datetime
import enum
import io
import pathlib
import random
import types
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from rapidfuzz.distance import Levenshtein

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, scorers
from mcp_evals.core.file import File
from mcp_evals.scorers.edit_distance import edit_distance
from mcp_evals.scorers.equality import same

seeded = settings(derandomize=True, max_examples=150, deadline=None)
NAN = float("nan")
Point = collections.namedtuple("Point", "x y")
UTC_NOON = datetime.datetime(2026, 1, 2, 12, tzinfo=datetime.UTC)


class Invoice(pydantic.BaseModel):
    total: Decimal
    day: datetime.date | None = None


@dataclasses.dataclass
class Answer:
    answer: str
    sources: list


class Size(enum.Enum):
    SMALL = 1


class Hidden:
    """Its repr and its public attributes say nothing of its value."""

    def __init__(self, value):
        self.kind, self._value = "hidden", value

    def __repr__(self):
        return "<Hidden>"


def picture(colour):
    return Image.new("RGB", (4, 4), colour)


@pytest.mark.parametrize(
    ("output", "expected", "value"),
    [
        (Decimal("3.50"), 3.5, 1),
        (Decimal("0.1"), 0.1, 1),
        (Decimal("3.50"), "3.5", 1),
        (Decimal("3.51"), 3.5, 0),
        (Fraction(1, 2), 0.5, 1),
        (1200.5, "$1,200.50", 1),
        (1200, "1.200,50 €", 0),
        (0.25, "25%", 1),
        (True, "1", 1),
        (Invoice(total="3.50"), {"total": 3.5, "day": None}, 1),
        (Invoice(total="3.50"), "{'total': 3.5, 'day': None}", 1),
        (numpy.float32(0.1), 0.1, 1),
        (numpy.True_, 1, 0),
        (numpy.arange(2000), numpy.r_[0:1000, 0, 1001:2000], 0),
        (Size.SMALL, "1", 1),
        (UTC_NOON, "2026-01-02T13:00:00+01:00", 1),
        (UTC_NOON, UTC_NOON.astimezone(datetime.timezone(datetime.timedelta(hours=2))), 1),
        (datetime.date(2026, 1, 2), datetime.datetime(2026, 1, 2), 1),
        ("2026-01-02", datetime.date(2026, 1, 2), 1),
        (uuid.UUID(int=171), str(uuid.UUID(int=171)).upper(), 1),
        (pathlib.PurePosixPath("a/b"), "a/b", 1),
        ({"b", "a"}, ["b", "a"], 1),
        (("a", "b"), "['a', 'b']", 1),
        (Point(1, 2), {"x": 1, "y": 2}, 1),
        (Point(1, 2), [1, 2], 1),
        ({1: "a"}, {"1": "a"}, 1),
        (types.SimpleNamespace(a=1), {"a": 1}, 1),
        ("cafe\u0301", "café", 1),
        (b"ab", "b'ab'", 0),
        (Hidden(1), Hidden(2), 0),
        (Hidden(1), Hidden(1), 1),
        (Hidden(1), "<Hidden>", 0),
        (pydantic.SecretStr("a"), pydantic.SecretStr("b"), 0),
        (picture("red"), picture("blue"), 0),
        (picture("red"), picture("red").convert("P"), 1),
        (3.01, pytest.approx(3, abs=0.1), 1),
        (None, NAN, 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_compare_by_meaning(output, expected, value):
    assert scorers.exact_match()(output, expected).value == value


def test_files_compare_by_content(tmp_path):
    for name, colour in (("a", "red"), ("b", "red"), ("c", "blue")):
        picture(colour).save(tmp_path / f"{name}.png")
    a, b, c = (File(tmp_path / f"{name}.png") for name in "abc")
    assert [same(a, other) for other in (b, c, picture("red"), c.read_bytes())] == [True, False, True, False]
    assert scorers.set_match()([a], [b, c]).value == 0.5


data = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.floats(-9, 9) | st.text("ab1", max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xyz"), inner, max_size=3),
    max_leaves=8,
)


def in_other_types(value):
    if isinstance(value, dict):
        return collections.OrderedDict((key, in_other_types(value[key])) for key in reversed(value))
    if isinstance(value, list):
        return tuple(map(in_other_types, value))
    return Decimal(repr(value)) if type(value) in (int, float) else value


def with_marked_booleans(value):
    if isinstance(value, dict):
        return {key: with_marked_booleans(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(with_marked_booleans, value))
    return (value,) if isinstance(value, bool) else value


@seeded
@given(data, data)
def test_equality_is_symmetric_and_depends_on_the_value_alone(first, second):
    assert same(first, in_other_types(first))
    equal = with_marked_booleans(first) == with_marked_booleans(second)
    assert same(first, second) == same(second, first) == equal
    assert same(in_other_types(first), in_other_types(second)) == equal


def test_the_edit_distance_is_that_of_rapidfuzz():
    draw = random.Random(0)
    for _ in range(500):
        first, second = ("".join(draw.choices("abé🙂", k=draw.choice([0, 1, 5, 70, 250]))) for _ in "12")
        assert edit_distance(first, second) == Levenshtein.distance(first, second)


@pytest.mark.parametrize(
    "cell",
    ["['d1', 'd2']", "['d1' 'd2']", "('d1', 'd2')", "{'d1', 'd2'}", "[d1, d2]", "d1; d2", "d1|d2", "d1\nd2"],
)
def test_a_cell_that_spells_a_list_is_that_list(cell):
    assert scorers.recall_at_k(2)(["d2", "d1"], cell).value == 1


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "value"),
    [
        (scorers.set_match(), [7.0, Decimal("8.00")], "[7 8]", 1),
        (scorers.set_match(), ["Smith, J."], "Smith, J.", 1),
        (scorers.set_match(), [picture("red")], [picture("blue")], 0),
        (scorers.recall_at_k(1, key="meta.id"), [{"meta": {"id": 3}}], [3], 1),
        (scorers.contains(), "d2 and d1", "['d1', 'd2']", 1),
        (scorers.contains(), "x = ['a']", "['a']", 1),
        (scorers.contains(), {"a": 'say "hi"'}, 'say "hi"', 1),
        (scorers.contains(), None, "null", 0),
        (scorers.contains(), NAN, "nan", 0),
        (scorers.regex("^n"), NAN, None, 0),
        (scorers.levenshtein(), None, "null", 0),
        (scorers.exact_match(ignore_case=True), ["A"], ["a"], 1),
        (scorers.field_match(), Invoice(total="3.50"), {"total": "3.5", "day": NAN}, 1),
        (scorers.field_match(), {"to": {"city": "Oslo"}}, {"to.city": "Oslo"}, 1),
        (scorers.field_match(), Point(1, 2), "{'x': 1, 'y': 3}", 0.5),
        (scorers.field_match(), {"a": picture("red")}, {"a": picture("blue")}, 0),
        (scorers.valid_json(), {"a": object()}, None, 0),
    ],
    ids=lambda value: getattr(value, "name", None) or type(value).__name__,
)
def test_scores(scorer, output, expected, value):
    assert scorer.call({"output": output, "expected": expected}).value == value


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "message"),
    [
        (scorers.exact_match(), object(), "a", "cannot read"),
        (scorers.exact_match(), (letter for letter in "a"), "a", "generator"),
        (scorers.exact_match(), datetime.date(2026, 1, 2), "02/01/2026", "2026-01-02"),
        (scorers.exact_match(), "nan", NAN, "missing"),
        (scorers.exact_match(), picture("red"), "red", "image"),
        (scorers.contains(), picture("red"), "RGB", "Image"),
        (scorers.contains(), Hidden("a"), "idden", "Hidden"),
        (scorers.contains(), b"\x89PNG\xff", "PNG", "bytes"),
        (scorers.contains(), io.StringIO("a"), "String", "StringIO"),
        (scorers.contains(), "banana", NAN, "missing"),
        (scorers.contains(), "nullable", None, "missing"),
        (scorers.contains(), "a b", " ", "nothing to look for"),
        (scorers.regex(), "a", "", "empty"),
        (scorers.levenshtein(), "null", None, "missing"),
        (scorers.levenshtein(), "a", ["a", "b"], "any_of"),
        (scorers.recall_at_k(1), [{"id": "a"}], ["a"], "key="),
        (scorers.recall_at_k(1), Answer("a", ["a"]), ["a"], "on="),
        (scorers.recall_at_k(1), {"a", "b"}, ["a"], "set"),
        (scorers.recall_at_k(1), ["nan"], NAN, "missing"),
        (scorers.recall_at_k(1), ["a"], "['a', 'b", "as a list"),
        (scorers.field_match(), object(), {"a": 1}, "cannot read"),
        (scorers.valid_json({"$ref": "#/$defs/gone"}), "{}", None, "refers to"),
    ],
    ids=lambda value: getattr(value, "name", None) or type(value).__name__,
)
def test_what_is_not_understood_is_an_error(scorer, output, expected, message):
    with pytest.raises(EvalsError, match=message):
        scorer.call({"output": output, "expected": expected})


def test_a_schema_that_checks_nothing_is_refused():
    with pytest.raises(EvalsError, match="no keyword"):
        scorers.valid_json({"name": "string", "age": "integer"})


RAG = Answer("I don't know", ["d1", "Refunds take 5 days"])


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "value"),
    [
        (scorers.contains(on="answer"), RAG, "5 days", 0),
        (scorers.contains("know", on="answer"), RAG, None, 1),
        (scorers.contains(on="answer"), RAG, {"answer": "know", "sources": ["d9"]}, 1),
        (scorers.recall_at_k(1, on="sources"), RAG, {"answer": "know", "sources": ["d1", "d9"]}, 0.5),
        (scorers.exact_match(on="sources[0]"), RAG, "d1", 1),
        (scorers.exact_match(on="a.b"), '{"a": {"b": 1}}', 1, 1),
        (scorers.exact_match(on=lambda result: result.sources[0]), RAG, "d1", 1),
        (scorers.field_match(on="to"), {"to": {"to": "A", "n": 1}}, {"to": "A", "n": 2}, 0.5),
        (scorers.numeric(on="answer"), {"answer": 5, "confidence": 0.9}, 5, 1),
        (scorers.valid_json(on="body"), {"body": "{"}, None, 0),
        (scorers.exact_match(any_of=True), "NYC", ["New York", "NYC"], 1),
        (scorers.exact_match(any_of=True), "NYC", "['New York', 'NYC']", 1),
        (scorers.exact_match(any_of=True), "N", "NYC", 0),
        (scorers.exact_match(any_of=True), "5", "5", 1),
        (scorers.exact_match(any_of=True, on="answer"), {"answer": 2}, {"answer": [1, 2]}, 1),
        (scorers.contains(any_of=True), "in NYC", ["New York", "NYC"], 1),
        (scorers.contains(["x", "NYC"], any_of=True), "in NYC", None, 1),
        (scorers.levenshtein(any_of=True), "abcd", ["x", "abce"], 0.75),
        (scorers.numeric(any_of=True), "It is 4", [3, 4], 1),
        (scorers.set_match(any_of=True), ["a", "b"], [["a"], ["b", "a"]], 1),
        (scorers.tool_calls(any_of=True), [{"name": "b", "arguments": {}}], [["a", "b"], ["b"]], 1),
    ],
    ids=lambda value: getattr(value, "name", None) or type(value).__name__,
)
def test_on_and_any_of(scorer, output, expected, value):
    assert scorer.call({"output": output, "expected": expected}).value == value


def test_a_misspelt_part_is_an_error_that_names_the_right_one():
    with pytest.raises(EvalsError, match=r"no anwser.*Did you mean answer"):
        scorers.contains(on="anwser")(RAG, "x")
    with pytest.raises(EvalsError, match="no meaning"):
        scorers.valid_json(any_of=True)


@pytest.mark.parametrize(
    ("scorer", "fine", "unusable"),
    [
        (scorers.numeric(), "5 kg", "five or so"),
        (scorers.numeric(any_of=True), [1, 2], [1, "x"]),
        (scorers.numeric(on="total"), {"total": 1, "tax": 2}, {"tax": 2, "net": 3}),
        (scorers.field_match(), '{"a": 1}', "text"),
        (scorers.contains(), "a", ""),
        (scorers.regex(), "a+", "("),
        (scorers.tool_calls(), ["a"], [{"name": "a", "argumnets": {}}]),
        (scorers.factuality(), "a", None),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_scorer_says_which_expected_it_cannot_take(scorer, fine, unusable):
    assert scorer.problem_with(fine) is None
    assert scorer.problem_with(unusable).endswith(".")


@pytest.mark.usefixtures("project")
def test_searching_a_structured_output_warns_and_offers_on():
    def run(**options):
        return mcp_evals.run(
            Eval("e", data=[Case(1, "5 days")], task=lambda _: RAG, scorers=scorers.contains(**options))
        )

    whole = run()
    assert whole.cases.errored == 1
    assert 'on="answer"' in whole.warnings[0]
    narrowed = run(on="answer")
    assert narrowed.cases.failed == 1
    assert not any("on=" in warning for warning in narrowed.warnings)


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize(
    ("output", "expected", "remedy"), [(RAG, "5 days", "on="), ("a", ["a", "b"], "any_of=True")]
)
def test_exact_match_warns_where_the_shapes_can_never_be_equal(output, expected, remedy):
    run = mcp_evals.run(
        Eval("e", data=[Case(1, expected)], task=lambda _: output, scorers=scorers.exact_match())
    )
    assert run.cases.failed == 1
    assert remedy in run.warnings[0]
