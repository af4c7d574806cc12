"""Outputs as models and frameworks shape them: with reasoning, typography, bullets and lead-ins."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcp_evals import EvalsError, scorers
from mcp_evals.tasks.conversation_output import Conversation

seeded = settings(derandomize=True, max_examples=100, deadline=None)
SQUAD = {"text": ["Denver Broncos", "Broncos"], "answer_start": [177, 184]}
DOUBT = {"reasoning": "It could be Paris", "answer": "Rome"}


class Prediction:
    """Shaped like DSPy's."""

    def __init__(self, **fields):
        self._store = fields

    def __getitem__(self, name):
        return self._store[name]

    def keys(self):
        return list(self._store)

    def items(self):
        return list(self._store.items())

    def __str__(self):
        return f"Prediction({self._store})"


class Printed:
    def __repr__(self):
        return "Printed(reasoning='Paris', answer='Rome')"

    __str__ = __repr__


def ending_in(text):
    return Conversation(messages=[], final_text=text)


def named(value):
    return getattr(value, "name", None) or str(value)[:24]


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "value"),
    [
        (scorers.contains(on="answer"), Prediction(**DOUBT), "Paris", 0),
        (scorers.contains(), Prediction(**DOUBT), "Rome", 1),
        (
            scorers.contains(),
            {"choices": [{"message": {"role": "a", "content": "Rome"}}], "id": "x"},
            "Rome",
            1,
        ),
        (scorers.regex('"answer": "R'), json.dumps(DOUBT), None, 1),
        (scorers.levenshtein(), Prediction(answer="Rome"), "Rome", 1),
        (scorers.levenshtein(), DOUBT, DOUBT, 1),
        (scorers.field_match(), Prediction(**DOUBT), {"answer": "Rome"}, 1),
        # Reasoning.
        (scorers.contains(), "<think>Paris?</think>Rome", "Paris", 0),
        (scorers.contains(), ending_in("Paris?</think>Rome"), "Paris", 0),
        (scorers.contains(), {"content": "<think>Paris?</think>Rome"}, "Paris", 0),
        (scorers.contains(on="a"), {"a": "<think>Paris, or"}, "Paris", 0),
        (scorers.regex("Paris"), "<thinking>Paris?</thinking>Rome", None, 0),
        (scorers.exact_match(), "<think>Paris?</think>\n\nRome", "Rome", 1),
        (scorers.set_match(), "<think>a, c</think>a, b", ["a", "b"], 1),
        (scorers.valid_json(), "<think>Hm.</think>{}", None, 1),
        (scorers.field_match(), '<think>{"a": 1}</think>{"a": 2}', {"a": 1}, 0),
        (scorers.regex("^<think>.+</think>"), "<think>Hm.</think>Rome", None, 1),
        (scorers.exact_match(), "<think>a</think>b", "<think>a</think>b", 1),
        # Typography.
        (scorers.contains(), "It is 5\u202fkm away", "5 km", 1),
        (scorers.contains(), "O'Brien's ﬁrst", "O’Brien’s first", 1),
        (scorers.contains(), "in 1914–18, ＮＡＴＯ", "1914-18, NATO", 1),
        (scorers.contains(), "10²", "102", 0),
        (scorers.set_match(), ["New\u00a0York"], ["New York"], 1),
        (scorers.field_match(), {"name": "O’Brien"}, {"name": "O'Brien"}, 1),
        (scorers.exact_match(), "5\u202fkm", "5 km", 0),
        # SQuAD's answers.
        (scorers.contains(any_of=True), "The Broncos won", SQUAD, 1),
        (scorers.contains(any_of=True), "At 177", SQUAD, 0),
        (scorers.exact_match(any_of=True), "Broncos", str({"answers": SQUAD}), 1),
        (scorers.levenshtein(any_of=True), "Broncos", [{"text": "Broncos", "answer_start": 184}], 1),
        # Lists.
        (scorers.set_match(), "- apple\n- Smith, J.", ["apple", "Smith, J."], 1),
        (scorers.set_match(), "They are:\n\n1. **apple**\n2) pear.", ["apple", "pear"], 1),
        (scorers.set_match(), "• apple\n• green pear", ["apple", "pear"], 1 / 3),
        (scorers.set_match(), "apple, fig, and pear.", ["apple", "fig", "pear"], 1),
        (scorers.set_match(), "-1\n2.5", [-1, 2.5], 1),
        (scorers.set_match(), "苹果，香蕉", ["苹果", "香蕉"], 1),
        (scorers.set_match(), "苹果、香蕉。", "苹果；香蕉", 1),
        (scorers.set_match(), 'Here they are: ["a", "b"]', ["a", "b"], 1),
        (scorers.recall_at_k(1), ending_in("1. d2\n2. d1"), ["d2"], 1),
        # JSON among words.
        (scorers.field_match(), 'Here is the JSON: {"a": 1}', {"a": 1}, 1),
        (scorers.field_match(), 'Sure!\n```json\n{"a": {"b": 1}}\n```\nUse {name}.', {"a": {"b": 1}}, 1),
        (scorers.field_match(), "I found {'a': True}.", {"a": True}, 1),
        (scorers.field_match(), ending_in('Done: {"a": 1}'), {"a": 1}, 1),
        (scorers.field_match(), 'Here: {"b": {"a": 1}, "c', {"a": 1}, 0),
        (scorers.exact_match(on="a"), 'Here: {"a": 1}', 1, 1),
    ],
    ids=named,
)
def test_read(scorer, output, expected, value):
    assert scorer.call({"output": output, "expected": expected}).value == value


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "remedy"),
    [
        (scorers.contains(), Prediction(**DOUBT), "Paris", 'on="answer"'),
        (scorers.contains(), DOUBT, "Paris", 'on="answer"'),
        (scorers.contains(), json.dumps(DOUBT), "Paris", 'on="answer"'),
        (scorers.contains(), {"answer": 7, "confidence": 0.5}, 5, 'on="answer"'),
        (scorers.contains(), {"draft": "Paris", "city": "Rome"}, "Paris", 'on="city"'),
        (scorers.contains(), [{"content": "Paris?"}, {"content": "Rome"}], "Paris", r"\[-1\].content"),
        (scorers.contains(), Printed(), "Paris", "on="),
        (scorers.regex("Paris"), Prediction(**DOUBT), None, 'on="answer"'),
        (scorers.levenshtein(), Prediction(**DOUBT), "Rome", 'on="answer"'),
        (scorers.contains(), "Broncos", SQUAD, "any_of=True"),
        (scorers.exact_match(), "Broncos", json.dumps(SQUAD), "any_of=True"),
        (scorers.levenshtein(), "Broncos", SQUAD, "any_of=True"),
        (scorers.contains(), "Broncos", {"value": "Broncos", "aliases": []}, "record"),
        (scorers.set_match(), "- apple\n- pear\nAnything else?", ["apple", "pear"], "on="),
        (scorers.set_match(), "- apple: a fruit\n- pear", ["apple", "pear"], "on="),
        (scorers.set_match(), "The fruits are apple and pear", ["apple", "pear"], "on="),
        (scorers.field_match(), 'From {"a": 1} I get {"a": 2}', {"a": 1}, "several"),
        (scorers.field_match(), '{"a": 1} or rather {"a": 2', {"a": 1}, "several"),
    ],
    ids=named,
)
def test_refused(scorer, output, expected, remedy):
    with pytest.raises(EvalsError, match=remedy):
        scorer.call({"output": output, "expected": expected})


def test_exact_match_spells_out_a_difference_that_cannot_be_seen():
    assert "5\\u202fkm" in scorers.exact_match()("5\u202fkm", "5 km").reason


words = st.lists(st.text("bcdé果", min_size=3, max_size=3), min_size=3, max_size=5, unique=True)
frames = st.sampled_from(["{}", "<think>{other}</think>{}", "{other}\n</think>\n{}"])


def is_not_a_pass(scorer, output, expected):
    with suppress(EvalsError):
        return scorer(output, expected).value < 1
    return True


@seeded
@given(words, frames, st.sampled_from([str, ending_in, lambda text: Prediction(answer=text)]), st.booleans())
def test_another_answer_never_passes_a_scorer_of_text(words, frame, shape, with_notes):
    right, wrong, *_ = words

    def output(answer):
        text = frame.format(answer, other=right)
        return {"notes": right, "answer": text} if with_notes else shape(text)

    for scorer in (scorers.contains(), scorers.regex()):
        assert scorer(output(right), right).value == 1
    for scorer in (scorers.contains(), scorers.regex(), scorers.levenshtein(), scorers.exact_match()):
        assert is_not_a_pass(scorer, output(wrong), right)


@seeded
@given(
    words,
    frames,
    st.sampled_from([", ".join, "，".join, "\n".join, json.dumps, lambda items: "* " + "\n* ".join(items)]),
    st.sampled_from(["", "They are:\n"]),
)
def test_another_item_never_passes_set_match(words, frame, spell, lead_in):
    other, *items = words
    scorer = scorers.set_match()
    assert scorer(frame.format(lead_in + spell(items), other=other), items).value == 1
    for changed in (items[1:], [*items, other], [other, *items[1:]], [f"-{items[0]}", *items[1:]]):
        assert is_not_a_pass(scorer, frame.format(lead_in + spell(changed), other=items[0]), items)


@seeded
@given(
    st.lists(st.sampled_from(["a", "b", 0, 1, 2]), max_size=5), st.sampled_from(["{}", "Here:\n{}\nDone."])
)
def test_field_match_names_the_one_value_that_differs(steps, frame):
    def record(value):
        for step in reversed(steps):
            value = {step: value, "same": 1} if isinstance(step, str) else [*["same"] * step, value]
        return {"top": value, "id": 1}

    path = "top" + "".join(f".{step}" if isinstance(step, str) else f"[{step}]" for step in steps)
    assert scorers.field_match()(frame.format(json.dumps(record(5))), record(5)).value == 1
    score = scorers.field_match()(frame.format(json.dumps(record(-5))), record(5))
    assert score.value < 1
    assert score.reason == f"{path}: expected 5, got -5"


ORDER = {"id": 1, "items": [{"sku": "a", "unit_price": 2}, {"sku": "b", "unit_price": 3}]}


@pytest.mark.parametrize(
    ("items", "reason"),
    [
        ([ORDER["items"][0], {"sku": "b", "unit_price": 4}], "items[1].unit_price: expected 3, got 4"),
        ([ORDER["items"][0], {"sku": "b"}], "items[1].unit_price: expected 3, got nothing"),
        ([*ORDER["items"], {"sku": "c"}], 'items[2].sku: expected nothing, got "c"'),
    ],
)
def test_a_list_is_one_field_of_the_score_and_its_items_are_named(items, reason):
    score = scorers.field_match()({"id": 1, "items": items}, ORDER)
    assert (score.value, score.reason) == (0.5, reason)
    assert scorers.field_match("items[0]")({"items": items}, ORDER).value == 1
    assert scorers.field_match("items[*].sku")({"items": items}, ORDER).value == ("sku" not in reason)
