"""The test sets of other tools and benchmarks are read as they are meant, or the error says what to name."""

import json

import pytest

from mcp_evals import Dataset, EvalsError
from mcp_evals.core.case import ABSENT


def said(role, content, **more):
    return {"role": role, "content": content, **more}


ASKED = said("user", "Capital?")
CHAT = {"messages": [said("system", "Be brief."), ASKED, said("assistant", "Oslo")]}
CALL = {"id": "1", "type": "function", "function": {"name": "find", "arguments": '{"city": "Oslo"}'}}
TOOLS = [{"name": "geo.find", "parameters": {"type": "dict"}}]
BFCL = {"id": "simple_0", "question": [[ASKED]], "function": TOOLS}
ALLOWED = [{"geo.find": {"city": ["Oslo", "Christiania"], "limit": ["", 1]}}]
MMLU = {"question": "Capital?", "choices": ["Bergen", "Oslo"], "answer": 1}
PUT = "Capital?\nA. Bergen\nB. Oslo\nAnswer with the letter alone."
OSLO = {"assert": [{"type": "icontains", "value": "oslo"}]}
CONFIG = """
defaultTest:
  assert: [{type: icontains, value: "{{answer}}"}]
tests:
  - vars: {question: "Capital?", answer: oslo}
"""


def saved(folder, content):
    if isinstance(content, dict):
        name, content = "cases.jsonl", json.dumps(content)
    else:
        name = "cases.yaml" if content[0] in "\n-" else "cases.csv"
    (folder / name).write_text(content)
    return folder / name


@pytest.mark.parametrize(
    ("content", "named", "input", "expected"),
    [
        (
            {"user_input": "Capital?", "reference_contexts": ["c"], "reference": "Oslo"},
            {},
            "Capital?",
            "Oslo",
        ),
        ("user_input,retrieved_contexts,response,reference\nCapital?,['c'],old,Oslo", {}, "Capital?", "Oslo"),
        (
            {
                "user_input": [{"type": "human", "content": "Capital?"}, {"type": "ai", "content": "Oslo"}],
                "reference": "Oslo",
            },
            {},
            [ASKED],
            "Oslo",
        ),
        ({"input": "Capital?", "actual_output": "old", "expected_output": "Oslo"}, {}, "Capital?", "Oslo"),
        (
            {
                "input": "Capital?",
                "expected_output": None,
                "expected_tools": [{"name": "find", "reasoning": "why", "input_parameters": {"a": 1}}],
            },
            {},
            "Capital?",
            [{"name": "find", "arguments": {"a": 1}}],
        ),
        ("question,__expected\nCapital?,icontains:oslo", {}, "Capital?", OSLO),
        ("q,__expected\nCapital?,icontains:oslo", {"input": "q", "expected": "__expected"}, "Capital?", OSLO),
        ("q,answer,__expected1,__expected2\nCapital?,oslo,icontains:{{answer}},", {}, "Capital?", OSLO),
        ("question,__expected\nCapital?,Oslo", {}, "Capital?", "Oslo"),
        (CONFIG, {}, "Capital?", OSLO),
        ("- vars: {a: 1, b: 2}\n  assert: [{type: icontains, value: oslo}]", {}, {"a": 1, "b": 2}, OSLO),
        (BFCL | {"ground_truth": ALLOWED}, {}, {"messages": [ASKED], "tools": TOOLS}, ALLOWED),
        (MMLU, {}, PUT, "B"),
        ({"prompt": "Capital?", "options": ["Bergen", "Oslo"], "gold": 1}, {}, PUT, "B"),
        (MMLU | {"answer": "Oslo"}, {"expected": "answer_index"}, PUT, 1),
        ("question,A,B,answer\nCapital?,Bergen,Oslo,B", {}, PUT, "B"),
        ("question,choices,answer\nCapital?,['Bergen' 'Oslo'],1", {}, PUT, "B"),
        (
            {
                "question": "Capital?",
                "choices": {"text": ["Bergen", "Oslo"], "label": ["1", "2"]},
                "answerKey": "2",
            },
            {},
            PUT,
            "B",
        ),
        (CHAT, {}, CHAT["messages"][:2], "Oslo"),
        ({"messages": [ASKED, {"role": "assistant", "tool_calls": [CALL]}]}, {}, [ASKED], [CALL]),
        (
            {"conversations": [{"from": "human", "value": "Capital?"}, {"from": "gpt", "value": "Oslo"}]},
            {},
            [ASKED],
            "Oslo",
        ),
        ({"instruction": "Capital?", "input": "Norway", "output": "Oslo"}, {}, "Capital?\n\nNorway", "Oslo"),
        (
            {"question": "Q", "answers": [{"text": "a"}, {"text": "b"}]},
            {"expected": "answers.text"},
            "Q",
            ["a", "b"],
        ),
        ('input,gold\nQ,"{""text"": ""a""}"', {"expected": "gold.text"}, "Q", "a"),
        ({"row": {"q": "Q", "a": "A"}}, {"input": "row", "expected": "row.a"}, {"q": "Q"}, "A"),
        (CHAT, {"input": "messages", "expected": "messages[-1].content"}, CHAT["messages"][:2], "Oslo"),
        # These keep the reading that they had.
        (MMLU, {"input": "question"}, "Capital?", 1),
        (CHAT, {"input": "messages"}, CHAT["messages"], ABSENT),
        ({"question": "Sum?", "a": 1, "b": 2, "answer": 3}, {}, "Sum?", 3),
        ({"input": "Q", "options": {"tone": "dry", "size": 2}, "answer": "A"}, {}, "Q", "A"),
        ({"input": "Q", "options": ["-v", "-q"], "answer": "A long reply"}, {}, "Q", "A long reply"),
        ({"input": "Q", "vars": {"a": 1}, "expected": "A"}, {}, "Q", "A"),
        ({"question": "Q", "function": "billing", "answer": "A"}, {}, "Q", "A"),
        ({"input": "Q", "instruction": "I", "output": "old", "expected": "A"}, {}, "Q", "A"),
    ],
)
def test_a_row_is_read_as_it_is_meant(tmp_path, content, named, input, expected):
    (case,) = Dataset.from_file(saved(tmp_path, content), **named)
    assert (case.input, case.expected) == (input, expected)


def test_bfcl_answers_are_found_in_their_folder(tmp_path):
    (tmp_path / "possible_answer").mkdir()
    saved(tmp_path / "possible_answer", {"id": "simple_0", "ground_truth": ALLOWED})
    (case,) = Dataset.from_file(saved(tmp_path, BFCL))
    assert (case.id, case.expected) == ("simple_0", ALLOWED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("q,__expected\na,b\nc,javascript:output.length > 3", r'csv:3.*"javascript" is not understood'),
        ("q,__expected\na,similar(0.8):hello", r'"similar\(0.8\)" is not understood'),
        ("q,__expected\na,is-xml", '"is-xml" is not understood'),
        ("q,__expected,__threshold\na,contains:b,0.5", "__threshold is not understood"),
        ("- vars: {q: a}\n  assert: [{type: llm-rubric, value: kind}]", '"llm-rubric" is not understood'),
        ("- vars: {q: a}\n  assert: [{type: equals, value: b, transform: x}]", "with transform"),
        ("- vars: {q: a}\n  assert: [{type: equals, value: 'file://b.txt'}]", "with the value"),
        ("- vars: {q: [a, b]}\n  assert: [{type: equals, value: b}]", "the variable q"),
        ("- vars: {q: a, city: b}\n  assert: [{type: equals, value: '{{city}}'}]", "input="),
        (CHAT | {"label": "good"}, "expected="),
        (CHAT | {"reward": 0}, "expected="),
        (MMLU | {"answer": 2}, "place from 0"),
        ("question,choices,answer\nSum?,\"['1', '2', '3']\",2", "not clearly"),
        (BFCL | {"question": [[ASKED], [ASKED]]}, "one turn"),
        ({"user_input": "Q", "answer": "old", "reference": "A"}, "expected="),
    ],
)
def test_what_is_unclear_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(EvalsError, match=message):
        Dataset.from_file(saved(tmp_path, content))
