"""Scripted and simulated conversations."""

import json

import openai
import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, PassHatK, Scorer, fixture, llm, scorers, tasks
from mcp_evals.tasks.conversation_output import steps_of
from tests.support.needs import public_data
from tests.support.scripted import Fail, Raw, Say

pytestmark = pytest.mark.usefixtures("project")


def run(task, given, scorer=lambda: 1, fixtures=(), **options):
    return mcp_evals.run(
        Eval("e", data=[Case(given)], task=task, scorers=[scorer], fixtures=fixtures), **options
    )


def trial_of(made):
    return mcp_evals.results(made).cases[0].trials[0]


def said(made):
    return [message["content"] for message in trial_of(made).output["messages"]]


def echo(message):
    return f"<{message}>"


async def async_echo(message):
    return echo(message)


def streamed_echo(message):
    yield from echo(message)


async def async_streamed_echo(message):
    for letter in echo(message):
        yield letter


@pytest.mark.parametrize(
    "agent",
    [
        echo,
        async_echo,
        streamed_echo,
        async_streamed_echo,
        lambda message: async_echo(message),
        lambda message: {"role": "assistant", "content": echo(message)},
        lambda message: llm.Message(echo(message), []),
        lambda message: {"choices": [{"message": {"role": "assistant", "content": echo(message)}}]},
        lambda message, history: [
            *history,
            {"role": "user", "content": message},
            {"type": "ai", "content": echo(message)},
        ],
    ],
)
def test_every_kind_of_agent_and_reply(agent):
    made = run(
        tasks.conversation(agent),
        ["a", "b"],
        lambda output: output.final_text == output["final_text"] == "<b>",
    )
    assert (made.cases.passed, said(made)) == (1, ["a", "<a>", "b", "<b>"])
    assert trial_of(made).output["ended_by"] == "script"


def test_the_agent_gets_history_the_case_and_a_fresh_fixture_by_name():
    @fixture
    def notes():
        return []

    def agent(message, history, notes, case, trial, mark="!"):
        notes.append(message)
        seen = [earlier["role"] for earlier in history]
        history.clear()
        return f"{seen} {notes} {len(case.input)} {trial}{mark}"

    made = run(tasks.conversation(agent), ["a", "b"], fixtures=[notes], trials=2)
    last = [trial.output["final_text"] for trial in mcp_evals.results(made).cases[0].trials]
    assert last == [f"['user', 'assistant'] ['a', 'b'] 2 {trial}!" for trial in (0, 1)]
    with pytest.raises(EvalsError, match="'basket'"):
        run(tasks.conversation(lambda message, basket: ""), ["a"])


@pytest.mark.parametrize(
    ("given", "turns"),
    [
        ("a", 1),
        ('["a", "b"]', 2),
        ("['a', 'b']", 2),
        ("[urgent] help", 1),
        ({"turns": ["a"]}, 1),
        ([{"role": "user", "content": "a"}], 1),
    ],
)
def test_ways_to_write_a_script(given, turns):
    assert tasks.conversation(echo)(given).turns == turns


@pytest.mark.parametrize("given", [[], {"goal": "x"}, [{"role": "assistant", "content": "a"}], ["a", None]])
def test_an_input_that_is_no_script_is_an_error(given):
    with pytest.raises(EvalsError, match="conversation's"):
        tasks.conversation(echo)(given)


def test_a_structured_reply_is_read_as_it_is_outside_a_conversation():
    task = tasks.conversation(lambda message: {"answer": "dunno", "sources": ["5 days"]})
    assert 'on="answer"' in run(task, ["a"], scorers.contains("5 days")).groups[0].cause
    assert [scorers.contains(on=on)(task(["a"]), "5 days").value for on in ("answer", "sources")] == [0, 1]


def test_reaching_max_turns_is_shown():
    whole, cut = (run(tasks.conversation(echo, max_turns=most), ["a", "b"]) for most in (2, 1))
    assert (trial_of(whole).output["ended_by"], whole.warnings) == ("script", [])
    assert (trial_of(cut).output["ended_by"], said(cut)) == ("max_turns", ["a", "<a>"])
    assert any("max_turns=1" in warning for warning in cut.warnings)


def test_tool_calls_come_from_returned_messages_and_survive_a_rescore():
    def agent(message):
        call = {"id": "1", "function": {"name": "find", "arguments": json.dumps({"q": message})}}
        return [
            {"role": "assistant", "content": None, "tool_calls": [call]},
            {"role": "tool", "tool_call_id": "1", "content": "found"},
            {"role": "assistant", "content": "Done."},
        ]

    def found_b(output):
        return output.tool_calls[1].arguments == {"q": "b"}

    made = run(tasks.conversation(agent), ["a", "b"], found_b)
    steps = list(steps_of(trial_of(made).output))
    assert steps[3:] == [("user", "b"), ("tool", 'find({"q": "b"}) → found'), ("assistant", "Done.")]
    again = run(tasks.conversation(agent), ["a", "b"], found_b, rescore=made.id)
    assert (made.cases.passed, again.cases.passed) == (1, 1)


@pytest.mark.parametrize("agent", [echo, async_echo])
@pytest.mark.parametrize(
    ("script", "heard", "ended_by"),
    [
        (["Refund me.", "###STOP###"], ["Refund me."], "user"),
        (["Refund me.", "Yes, do it. ###STOP###"], ["Refund me.", "Yes, do it."], "user"),
        (["###STOP###", "", "Hello.", "`###STOP###`."], ["Hello."], "user"),
        (["I am upset.</think>Refund me.", ""], ["Refund me."], "user"),
        (["<thinking>###STOP###?</thinking>Refund me.", "<think>Done.</think> "], ["Refund me."], "user"),
        (["And?"], ["And?"] * 3, "max_turns"),
    ],
)
def test_how_a_simulated_user_ends(scripted, agent, script, heard, ended_by):
    scripted.say(*script)
    made = run(
        tasks.conversation(agent, tasks.simulated_user(**scripted.endpoint()), max_turns=3), "Get a refund."
    )
    assert (said(made)[::2], trial_of(made).output["ended_by"]) == (heard, ended_by)


def test_the_simulator_is_cached_and_counted_apart(scripted):
    def agent(message):
        return llm.complete(message, cache=False, **scripted.endpoint())

    def answer(body):
        if body["messages"][0]["role"] != "system":
            return "Which order?"
        return "###STOP###" if len(body["messages"]) > 2 else "Refund me."

    def only_the_agents_call(trace):
        return (len(trace.model_calls), trace.tokens) == (1, 1100)

    scripted.say(answer)
    task = tasks.conversation(agent, tasks.simulated_user(**scripted.endpoint()))
    given = {"goal": "Get a refund.", "persona": "Curt.", "order": "A-1"}
    first = run(task, given, only_the_agents_call)
    assert all(part in scripted.prompt() for part in ("Get a refund.", "Curt.", "A-1", "Which order?"))
    second = run(task, given, only_the_agents_call)
    assert {row.role: row.calls for row in first.usage} == {"task": 1, "user": 2}
    assert (first.cases.passed, second.cases.passed, second.cached_calls, len(scripted.requests)) == (
        1,
        1,
        2,
        4,
    )
    assert second.latency_s is not None


@pytest.mark.parametrize("failure", [Fail(400, "too long"), Say(None)])
def test_the_simulators_failure_is_not_the_agents(scripted, failure):
    scripted.say(lambda body: failure if "second" in str(body) else "Hello. ###STOP###")
    task = tasks.conversation(echo, tasks.simulated_user(**scripted.endpoint()))
    made = mcp_evals.run(
        Eval("e", data=[Case("first"), Case("second")], task=task, scorers=[scorers.regex("Hello")])
    )
    assert (made.cases.errored, made.scorers["regex"].mean) == (1, 1)
    assert "The simulated user failed" in str(made.groups)


def test_a_simulated_user_on_the_real_local_model(local_models):
    user = tasks.simulated_user(
        "hosted_vllm/smollm2", api_base=local_models["chat"], parameters={"max_tokens": 20, "temperature": 0}
    )
    made = run(
        tasks.conversation(lambda message: "What is your order number?", user, max_turns=2), "Return shoes."
    )
    assert made.cases.passed == 1
    assert all(message.strip() for message in said(made))
    assert [(row.role, row.output_tokens > 0) for row in made.usage] == [("user", True)]


@pytest.mark.slow
def test_tau_benchs_conversations_give_its_published_figures(scripted):
    rows = [json.loads(line) for line in public_data("tau-bench/airline.jsonl").read_text().splitlines()]
    recorded = {f"{row['task_id']}-{row['trial']}": row for row in rows}
    client = openai.OpenAI(base_url=scripted.endpoint()["api_base"])

    def model(body):
        upcoming = recorded[body["user"]]["messages"][len(body["messages"]) :]
        message = upcoming[0] if upcoming else {"role": "assistant", "content": "Goodbye."}
        return Raw({"choices": [{"message": message}], "usage": {"prompt_tokens": 1, "completion_tokens": 1}})

    @fixture
    def row(case, trial):
        return recorded[f"{case.id}-{trial}"]

    @fixture
    def messages():
        return []

    def agent(message, messages, row):
        messages.append({"role": "user", "content": message})
        while True:
            # The raw body spares the SDK's check of every earlier message, which would take most of the time.
            reply = (
                client.chat.completions.create(
                    model="gpt-4o",
                    messages=[],
                    user=f"{row['task_id']}-{row['trial']}",
                    extra_body={"messages": messages},
                )
                .choices[0]
                .message
            )
            messages.append(reply.model_dump(exclude_none=True))
            if not reply.tool_calls:
                return reply.content
            messages.append(row["messages"][len(messages)])

    def task(_, messages, row):
        turns = [message["content"] for message in row["messages"] if message["role"] == "user"]
        return tasks.conversation(agent, max_turns=30)(turns, messages=messages, row=row)

    counts = []

    def reward(row):
        return row["reward"]

    def count(trace, output, row):
        calls = [(call.name, call.arguments) for call in trace.tool_calls]
        remaining = iter(calls)
        in_order = all((action["name"], action["arguments"]) in remaining for action in row["actions"])
        kept_on = "transfer_to_human_agents" not in dict(calls)
        counts.append((len(calls), len(output.tool_calls), output.turns, in_order, len(calls) <= 10, kept_on))
        return True

    scripted.say(model)
    passes = [Scorer(reward, name=f"pass^{k}", aggregate=PassHatK(k)) for k in (1, 2, 3, 4)]
    data = [Case(number, id=str(number)) for number in sorted({row["task_id"] for row in rows})]
    made = mcp_evals.run(
        Eval("tau", data=data, task=task, scorers=[count, *passes], fixtures=[row, messages], trials=4)
    )
    assert [sum(column) for column in zip(*counts, strict=True)] == [1164, 1164, 1490, 76, 166, 152]
    means = [made.scorers[f"pass^{k}"].mean for k in (1, 2, 3, 4)]
    assert means == pytest.approx([0.420, 0.273, 0.220, 0.200], abs=0.0005)
