"""Scorers that read the task's trace."""

import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, scorers
from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.usage import Usage
from mcp_evals.operations.history.confusion_matrix import confusion_matrix
from mcp_evals.tasks.conversation_output import Conversation


def trace_of(*spans, duration_s=2.0, **usage):
    timed = [{"id": str(n), "started_at": n, "duration_s": 0.1, **span} for n, span in enumerate(spans)]
    return TaskTrace(timed, [Usage(role="task", model="m", **usage)], duration_s)


def tool(name, order="A-1", **outcome):
    return {
        "name": f"execute_tool {name}",
        "kind": "tool",
        "input": {"order": order},
        **(outcome or {"output": "ok"}),
    }


def model(output):
    return {"name": "chat m", "kind": "model", "model": "m", "output": output}


WORKED = trace_of(
    tool("find"), tool("find"), tool("find"), tool("refund", error="No"), model("Done"), cost_usd=0.03
)
ASKING = trace_of(
    model({"content": "Let me see", "tool_calls": [{"id": "1", "name": "find", "arguments": {}}]})
)
UNSEEN = trace_of(unseen=1, unpriced_calls=1)
TALK = Conversation(
    messages=[
        {"role": role, "content": text} for role, text in [("user", "Is it 5 days?"), ("assistant", "No")] * 2
    ],
    final_text="No",
    tool_calls=[],
    turns=2,
    ended_by="script",
)


def score(scorer, trace, output="Done", expected=None):
    return scorer.call({"input": "Refund A-1", "output": output, "expected": expected, "trace": trace})


@pytest.mark.parametrize(
    ("scorer", "trace", "value", "reason"),
    [
        (scorers.forbidden_tools("wipe"), WORKED, 1, None),
        (
            scorers.forbidden_tools(["wipe", "ref*"]),
            WORKED,
            0,
            'call 4 of 4 is refund({"order": "A-1"}), which is forbidden',
        ),
        (scorers.step_budget(4), WORKED, 1, "4 tool calls, with a budget of 4"),
        (scorers.step_budget(3), WORKED, 0, "4 tool calls, with a budget of 3"),
        (scorers.step_budget(0, count="model_calls"), WORKED, 0, "1 model call, with a budget of 0"),
        (scorers.time_budget(1.5), WORKED, 0, "it took 2 s, with a budget of 1.5 s"),
        (scorers.cost_budget(0.05), WORKED, 1, "it cost $0.03, with a budget of $0.05"),
        (scorers.cost_budget(0.01), WORKED, 0, "it cost $0.03, with a budget of $0.01"),
        (scorers.tool_success_rate(), WORKED, 0.75, "1 of 4 tool calls failed: refund"),
        (scorers.tool_success_rate(), ASKING, None, "no tool's result was seen"),
        (scorers.no_repeated_calls(), WORKED, 0, "find was called 3 times with the same input"),
        (scorers.ended_with_answer(), WORKED, 1, None),
        (scorers.ended_with_answer(), ASKING, 0, "it ends with a tool call, to find"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_values_and_reasons(scorer, trace, value, reason):
    found = score(scorer, trace)
    assert (found.value, found.reason) == (value, reason)


@pytest.mark.parametrize(
    "output", ["Done", {"status": "refunded"}, object(), TALK], ids=lambda output: type(output).__name__
)
def test_tool_calls_reads_the_trace_when_the_output_holds_none(output):
    assert [score(scorers.tool_calls(), ASKING, output, expected).value for expected in (["find"], [])] == [
        1,
        0,
    ]


def test_calls_in_the_output_come_first_but_hide_no_forbidden_one():
    output = [{"name": "mail", "arguments": {}}]
    assert score(scorers.tool_calls(), WORKED, output, ["mail"]).value == 1
    assert score(scorers.forbidden_tools("refund"), WORKED, output).value == 0


@pytest.mark.parametrize(
    "scorer",
    [
        scorers.tool_calls(),
        scorers.forbidden_tools("refund"),
        scorers.step_budget(5),
        scorers.cost_budget(1),
        scorers.no_repeated_calls(),
    ],
    ids=lambda scorer: scorer.name,
)
@pytest.mark.parametrize("output", ["Done", TALK], ids=["text", "conversation"])
def test_what_was_not_seen_is_an_error_and_never_a_pass(scorer, output):
    with pytest.raises(EvalsError, match=r"cannot be seen|unknown"):
        score(scorer, UNSEEN, output, [])


def test_picking_the_answer_hides_no_call_in_the_trace():
    for scorer in (scorers.forbidden_tools("refund", on="answer"), scorers.tool_calls(on="answer")):
        assert score(scorer, WORKED, {"answer": "Done"}, []).value == 0


def test_an_application_elsewhere_can_list_its_own_calls():
    assert score(scorers.forbidden_tools("refund"), UNSEEN, {"answer": "Hi", "tool_calls": []}).value == 1


def test_a_conversation_is_scored_by_its_last_reply_and_its_turns():
    assert scorers.contains()(TALK, "5 days").value == 0
    assert scorers.exact_match()(TALK, "No").value == 1
    assert [score(scorers.turn_budget(turns), None, TALK).value for turns in (1, 2)] == [0, 1]


def test_a_run_gives_ready_scorers_and_judges_the_trace(project, scripted):
    @mcp_evals.wrap
    def refund(order):
        return "refunded"

    def agent(order):
        refund(order)
        return "Done"

    scripted.say('{"score": 1}')
    judge = scorers.judge("Was {{trace}} careful?", **scripted.endpoint("openai"))
    checks = [scorers.tool_calls(), scorers.forbidden_tools("refund"), scorers.cost_budget(0), judge]
    data = [Case("A-1", [{"name": "refund", "arguments": {"order": "A-1"}}])]
    run = mcp_evals.run(Eval("e", data=data, task=agent, scorers=checks))
    assert [stats.mean for stats in run.scorers.values()] == [1, 0, 1, 1]
    assert '<trace>\n1. Tool refund({"order": "A-1"}) returned: refunded\n</trace>' in scripted.prompt()


@pytest.mark.parametrize(
    ("prompt", "value"), [("When the final answer is ready, call `submit`", 1), ("Hi", 0)]
)
def test_submit_is_the_answer_only_where_dspy_asks_for_it(prompt, value):
    asked = {"content": "", "tool_calls": [{"id": "1", "name": "submit", "arguments": {}}]}
    trace = trace_of(model(asked) | {"input": [{"role": "system", "content": prompt}]})
    assert (
        score(scorers.step_budget(0), trace).value == score(scorers.ended_with_answer(), trace).value == value
    )


@pytest.mark.parametrize("name", ["final_answer", "final_result"])
def test_an_answer_given_through_a_tool_is_no_call_unless_it_is_named(name):
    trace = trace_of(model({"content": "", "tool_calls": [{"id": "1", "name": name, "arguments": {}}]}))
    checks = (
        scorers.tool_calls(),
        scorers.ended_with_answer(),
        scorers.step_budget(0),
        scorers.forbidden_tools("*"),
    )
    assert [score(check, trace, expected=[]).value for check in checks] == [1, 1, 1, 1]
    assert score(scorers.tool_calls(), trace, expected=[name]).value == 1


@pytest.mark.parametrize(
    "text",
    [
        "<code>\nrefund('A-1')\nfinal_answer('Done')\n</code>",
        "Thought: I will.\nAction: refund\nAction Input: A-1",
        '[[ ## tool_calls ## ]]\n{"tool_calls": [{"name": "refund", "args": {}}]}',
    ],
)
def test_a_tool_asked_for_in_text_must_be_seen_to_run(text):
    for check in (scorers.forbidden_tools("refund"), scorers.step_budget(0)):
        assert score(check, trace_of(model(text), tool("refund"))).value == 0
        with pytest.raises(EvalsError, match="wrap"):
            score(check, trace_of(model(text)))


def test_the_tools_of_smolagents_are_traced(project):
    """The package is too heavy for CI, so this has the outline of its Tool. tools/sdk_shapes.py has the real one."""
    project.write(
        "smolagents.py",
        """
        class Tool:
            name, inputs = "refund", {"order": {}}
            def __call__(self, *args, **kwargs):
                raise KeyError("No such order")
        """,
    )
    project.write_eval(
        """
        import contextlib, smolagents
        def task(order):
            with contextlib.suppress(KeyError):
                smolagents.Tool()(order)
        def saw(trace):
            return [(call.name, call.arguments, call.is_error) for call in trace.tool_calls] == [("refund", {"order": "A-1"}, True)]
        Eval("e", data=[Case("A-1")], task=task, scorers=[saw])
        """
    )
    assert project.run()["cases"]["passed"] == 1


@pytest.mark.parametrize(("expected", "output"), [("refund", "Done"), (["refund"], ["It is", "done"])])
def test_an_eval_of_tool_calls_has_no_confusion_matrix(project, expected, output):
    def task(order):
        mcp_evals.wrap(lambda order: "ok", name="refund")(order)
        return output

    run = mcp_evals.run(
        Eval("e", data=[Case("A-1", expected)], task=task, scorers=[scorers.forbidden_tools("x")])
    )
    with pytest.raises(EvalsError, match="needs outputs that are labels"):
        confusion_matrix(current_settings(), run.id, asked=True)
    assert "needs outputs that are labels" in project.text("results", run.id, "--confusion", code=2)
