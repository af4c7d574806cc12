"""`contains(whole_words=True)` does not find an answer inside a longer word or number."""

import pytest

from mcp_evals import scorers


@pytest.mark.parametrize(
    ("expected", "holding", "lacking"),
    [
        ("No", ["No.", "**no**", "_No_, never"], ["right now", "snow"]),
        (
            "6",
            ["6", "It has 6.", "6kg", "6.0", "- 6", "5-6", "$6"],
            ["16", "60", "6.5", "0.6", "6,000", "-6"],
        ),
        ("5°C", ["It is 5°C."], ["25°C", "It is \u22125°C"]),
        ("C++", ["C++17"], ["ObjC++"]),
        ("北京", ["首都是北京市"], ["南京"]),
        ("Paris", ["答えはParisです", "Paris's"], ["comparison"]),
    ],
)
def test_edges(expected, holding, lacking):
    scorer = scorers.contains(ignore_case=True, whole_words=True)
    found = [text for text in holding + lacking if scorer(output=text, expected=expected).value]
    assert found == holding


def test_it_is_another_scorer_than_the_plain_one():
    assert scorers.contains(whole_words=True).identity != scorers.contains().identity
    assert scorers.contains()(output="now", expected="no").value == 1


def test_a_phrase_is_found_across_a_line_break_or_emphasis():
    found = scorers.contains(whole_words=True)
    assert [found(text, "a.index").value for text in ("_a.index_", "a.index_page")] == [1, 0]
    assert [
        found(text, "five seconds").value for text in ("**five** seconds", "five\n  seconds", "fiveseconds")
    ] == [1, 1, 0]
