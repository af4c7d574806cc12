"""Finding cases' inputs in the text of a file."""

import json

import pytest

from mcp_evals.analysis.quotations import find_quotations


def quoted(text, *inputs):
    found = find_quotations({"app.py": text}, [(str(n), json.dumps(one)) for n, one in enumerate(inputs)])
    return dict(found.get("app.py", {}))


@pytest.mark.parametrize(
    ("given", "text", "times"),
    [
        ("Where is my new card?", 'KNOWN = {"Where is my new card?": "card"}', 1),
        ("Where is my new card?", "if 'where is my new card' in text:", 1),
        ("Where is my new card?", "where is my new card, where is my new card", 2),
        ("Where is my new card?", '("Where is my "\n "new card?")', 1),
        ("It won't work\nat the café", r"'It won\'t work\nat the caf\u00e9'", 1),
        ({"question": "Where is my new card?", "user": 7}, "Q: Where is my new card?", 1),
        (["Hello", "Where is my new card?"], "Where is my new card?", 1),
        ("我的新银行卡在哪里", 'KNOWN = ["我的新银行卡在哪里"]', 1),
        ("Where is my new card?", "Where is my new cardigan", 0),
        ("Where is my new card?", "my new card, where is my", 0),
        ("refund", 'if "refund" in text:', 0),
        ("new card", 'if "new card" in text:', 0),
        (123456789012345, "123456789012345", 0),
    ],
)
def test_an_input_is_quoted_only_whole_and_if_it_is_more_than_a_keyword(given, text, times):
    assert quoted(text, given) == ({"0": times} if times else {})


def test_a_context_that_many_cases_share_is_no_case_s_own():
    inputs = [{"policy": "Refunds take five days", "question": f"What about order {n}?"} for n in range(5)]
    assert quoted("Refunds take five days. What about order 3?", *inputs) == {"3": 1}
