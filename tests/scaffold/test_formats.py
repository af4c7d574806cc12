"""An eval that is scaffolded on data as people have it passes a right function and fails a wrong one."""

import pytest

from mcp_evals import EvalsError
from mcp_evals.operations.authoring.scaffold import scaffold
from mcp_evals.project.settings import Settings
from tests.datasets.test_formats import ALLOWED, ASKED, BFCL, CALL, CHAT, CONFIG, MMLU, said, saved
from tests.scaffold.test_scaffold import passes_ruff

APP = """
    import os

    def either(right, wrong):
        return wrong if os.environ.get("BE_WRONG") else right

    def ask(question: str) -> str:
        assert question == "Capital?"
        return either("It is Oslo.", "A city, I believe.")

    def loose(question):
        return ask(question)

    def rag(query: str, context: list[str]) -> str:
        assert context == ["c"]
        return ask(query)

    def localised(text: str, language: str) -> str:
        assert language == "no"
        return ask(text)

    def whole(row: dict) -> str:
        assert row == {"question": "Capital?"}
        return ask(**row)

    def complete(messages):
        assert messages[-1]["role"] == "user"
        return ask(messages[-1]["content"])

    def send(message: str) -> str:
        return ask(message) if "?" in message else "Hello"

    def letter(prompt: str) -> str:
        assert "B. Oslo" in prompt
        return either("B", "A bad guess")

    def pick(question: str, options: list[str]) -> str:
        assert question == "Capital?"
        return either("AB"[options.index("Oslo")], "A bad guess")

    def place(text: str, choices: list[str]) -> int:
        assert text == "Capital?"
        return either(choices.index("Oslo"), 0)

    def act(question):
        assert question == "Capital?"
        return [{"name": "find", "arguments": {"city": either("Oslo", "Bergen")}}]

    def act_with(messages, tools):
        return [act(messages[0]["content"])[0] | {"name": tools[0]["name"]}]

    def agent(question: str) -> str:
        import json
        return json.dumps(act(question))
"""
FIND = {"name": "find", "arguments": {"city": "Oslo"}}
GOLDEN = {"input": "Capital?", "actual_output": "old", "expected_output": "Oslo", "context": ["c"]}
SQUAD = {
    "question": "Capital?",
    "title": "Norway",
    "answers": {"text": ["Oslo", "Kristiania"], "answer_start": [0, 9]},
}
# The function, the data, and the columns that the user names.
JOBS = [
    ("ask", "question,answer,source\n" + "Capital?,Oslo,a.md\n" * 5, {}),
    ("loose", "question,expected,source\n" + "Capital?,Oslo,a.md\n" * 5, {}),
    ("agent", {"question": "Capital?", "expected": FIND}, {}),
    ("agent", {"question": "Capital?", "expected": {"tool_calls": [FIND]}}, {}),
    ("act", {"question": "Capital?", "expected": {"tool": "find", "args": {"city": "Oslo"}}}, {}),
    ("ask", {"user_input": "Capital?", "reference_contexts": ["A long text " * 9], "reference": "Oslo"}, {}),
    ("loose", "user_input,response,reference\nCapital?,old,Oslo", {}),
    ("ask", GOLDEN, {}),
    ("rag", GOLDEN, {}),
    (
        "act",
        GOLDEN
        | {
            "expected_output": None,
            "expected_tools": [{"name": "find", "input_parameters": FIND["arguments"]}],
        },
        {},
    ),
    ("ask", "q,__expected\nCapital?,icontains:oslo\nCapital?,not-contains:city", {}),
    ("ask", "question,expected\nCapital?,icontains:oslo", {}),
    ("localised", "text,language,__expected\nCapital?,no,starts-with:It", {}),
    ("loose", CONFIG, {}),
    ("localised", "- vars: {text: 'Capital?', language: no}\n  assert: [{type: regex, value: O.lo}]", {}),
    ("act_with", BFCL | {"ground_truth": ALLOWED}, {}),
    ("act", BFCL | {"ground_truth": [{"find": {"city": ["Oslo"]}}]}, {}),
    ("letter", MMLU, {}),
    ("letter", MMLU, {"input": "question", "expected": "answer"}),
    ("pick", MMLU, {}),
    ("place", MMLU, {}),
    ("pick", "question,A,B,answer\nCapital?,Bergen,Oslo,B", {}),
    ("letter", "question,answer\nB. Oslo?,B", {}),
    ("ask", CHAT, {}),
    ("complete", CHAT, {}),
    ("complete", {"messages": [*CHAT["messages"], ASKED], "expected": "It is Oslo."}, {}),
    ("complete", CHAT, {"input": "messages"}),
    ("send", {"messages": [said("user", "Hi"), said("assistant", "Hello"), *CHAT["messages"][1:]]}, {}),
    ("act", {"messages": [ASKED, {"role": "assistant", "tool_calls": [CALL]}]}, {}),
    ("ask", SQUAD, {"expected": "answers.text"}),
    ("ask", SQUAD, {}),
    ("loose", {"inputs": {"question": "Capital?"}, "outputs": {"answer": "Oslo"}}, {}),
    ("ask", {"a": {"b": {"c": "Capital?"}}, "d": ["Oslo"]}, {"input": "a.b.c", "expected": "d[0]"}),
    ("ask", {"item": {"question": "Capital?", "answer": "Oslo"}}, {}),
    ("whole", {"item": {"question": "Capital?", "answer": "Oslo"}}, {}),
]


def write(project, number, function, content, named):
    project.write("app.py", APP)
    (folder := project.root / f"data{number}").mkdir()
    return scaffold(
        Settings(root=project.root),
        function=f"app:{function}",
        data=str(saved(folder, content)),
        path=f"evals/job{number}_eval.py",
        **named,
    )


def test_each_runs_with_no_edit(project):
    made = [write(project, number, *job) for number, job in enumerate(JOBS)]
    assert not [one.source for one in made if one.to_fill_in]
    sources = {one.eval: one.source for one in made}
    for wrong in ("", "1"):
        runs = project.json("run", env={"BE_WRONG": wrong})["runs"]
        assert len(runs) == len(JOBS)
        outcome = "failed" if wrong else "passed"
        odd = [run for run in runs if not run["cases"][outcome] == run["cases"]["total"] > 0]
        assert not odd, "\n".join(f"{sources[run['eval']]}{run['groups']}" for run in odd)
    passes_ruff(project, "evals")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("q,__expected\na,llm-rubric:is kind", '"llm-rubric" is not understood'),
        ("q,expected\na,contains:b\nc,python:True", '"python" is not understood'),
        ("tone,city,__expected\na,b,contains:c", "Name it with input"),
        (CHAT | {"label": "good"}, "expected="),
        ({"user_input": "Q", "answer": "old", "reference": "A"}, "expected="),
        ({"item": {"question": "Q", "answer": "old", "reference": "A"}}, "expected="),
        (BFCL | {"ground_truth": ["find(city='Oslo')"]}, "allowed values"),
    ],
)
def test_it_asks(project, content, message):
    with pytest.raises(EvalsError, match=message):
        write(project, 0, "ask", content, {})


@pytest.mark.parametrize("answers", ["A B C D E", "a) b) c)", "yes no", "good bad good bad good"])
def test_letters_and_labels_are_matched_exactly(project, answers):
    rows = "".join(f"\nQ{number}?,{answer}" for number, answer in enumerate(answers.split()))
    source = write(project, 0, "ask", "question,answer" + rows, {}).source
    assert "exact_match" in source
    assert "contains" not in source


def test_an_earlier_output_is_not_taken_for_the_truth(project):
    assert write(project, 0, "ask", GOLDEN | {"expected_output": None}, {}).kind == "open"
