"""What agents return, as a conversation and the scorers read it."""

import copy
import json
import random

import anthropic
import httpx
import openai
import pydantic
import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, scorers, tasks
from mcp_evals.calls.output_streams import stream_output
from mcp_evals.tasks.conversation_output import steps_of
from tests.support.scripted import Say

ASKED = {"id": "1", "type": "function", "function": {"name": "refund", "arguments": '{"order": "A-1"}'}}
ORDER = {"order": "A-1"}
CALL = {"role": "assistant", "content": None, "tool_calls": [ASKED]}
RESULT = {"role": "tool", "tool_call_id": "1", "content": "ok"}
PARIS = {"role": "assistant", "content": "Paris"}


def user(text):
    return {"role": "user", "content": text}


def talk(reply, *turns):
    return tasks.conversation(lambda message: reply)(list(turns or ["Where?"]))


def understood(reply):
    made = talk(reply)
    return made.final_text, made.tool_calls and [(call.name, call.arguments) for call in made.tool_calls]


TEXT = {"type": "text", "text": "Paris"}
ANTHROPIC = [
    {"role": "assistant", "content": [{"type": "tool_use", "id": "1", "name": "refund", "input": ORDER}]},
    user([{"type": "tool_result", "tool_use_id": "1", "content": "ok"}]),
    {"role": "assistant", "content": [{"type": "thinking", "thinking": "Hm"}, TEXT]},
]
GEMINI = [
    {"role": "model", "parts": [{"functionCall": {"name": "refund", "args": ORDER}}]},
    {"role": "user", "parts": [{"functionResponse": {"name": "refund", "response": {"ok": 1}}}]},
    {"role": "model", "parts": [{"text": "Hm", "thought": True}, {"text": "Paris"}]},
]
BEDROCK = [
    {"role": "assistant", "content": [{"toolUse": {"toolUseId": "1", "name": "refund", "input": ORDER}}]},
    user([{"toolResult": {"toolUseId": "1", "content": [{"text": "ok"}]}}]),
    {"role": "assistant", "content": [{"text": "Paris"}]},
]
# Each calls refund for A-1, and says Paris.
REPLIES = {
    "answer": {"answer": "Paris", "tool_calls": [ASKED]},
    "executor": {"output": "Paris", "intermediate_steps": [[{"tool": "refund", "tool_input": ORDER}, "ok"]]},
    "state": {"messages": [user("Where?"), CALL, RESULT], "answer": "Paris"},
    "responses": [
        {"type": "function_call", "call_id": "1", **ASKED["function"]},
        {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "Paris"}]},
    ],
    "anthropic": ANTHROPIC,
    "gemini": GEMINI,
    "bedrock": BEDROCK,
    "vercel": {
        "role": "assistant",
        "parts": [{"type": "tool-refund", "state": "output-available", "input": ORDER, "output": "ok"}, TEXT],
    },
    "langchain": {
        "type": "ai",
        "content": "Paris",
        "additional_kwargs": {"function_call": ASKED["function"]},
    },
    "nudge": [CALL, RESULT, user("Now answer."), PARIS],
    "nudge that repeats the user": [CALL, RESULT, user("Where?"), PARIS],
    "prompt and nudge": [user("Where?"), CALL, RESULT, user("Now answer."), PARIS],
    "reworded and nudge": [user("Context: none. Where?"), CALL, RESULT, user("Now answer."), PARIS],
}


@pytest.mark.parametrize("shape", REPLIES)
def test_words_and_calls_are_read(shape):
    assert understood(REPLIES[shape]) == ("Paris", [("refund", ORDER)])
    made = talk(REPLIES[shape])
    assert scorers.forbidden_tools("refund")(made).value == 0
    assert scorers.tool_calls()(REPLIES[shape], [{"name": "refund", "arguments": ORDER}]).value == 1
    assert [line.speaker for line in steps_of(made)] == ["user", "tool", "assistant"]
    assert scorers.turn_budget(1)("Where?", made).value == 1


@pytest.mark.parametrize(
    ("reply", "text"),
    [
        ({"answer": "Paris", "tool_calls": []}, "Paris"),
        ({"answer": "Paris", "sources": [], "tool_calls": []}, '{"answer": "Paris", "sources": []}'),
        ({"name": "Ann", "role": "pilot"}, '{"name": "Ann", "role": "pilot"}'),
        ({"type": "document", "choices": ["a"]}, '{"type": "document", "choices": ["a"]}'),
        ([{"type": "output_text", "text": "Paris"}], "Paris"),
        ({"role": "assistant", "content": None, "refusal": "No"}, "No"),
        ({"role": "assistant", "text": "Paris"}, "Paris"),
        ({"role": "bot", "content": "Paris"}, "Paris"),
        ([{"role": "assistant", "content": "Rome"}, user("Try again."), PARIS], "Rome\n\nParis"),
        ([user("Example"), {"role": "assistant", "content": "Rome"}, user("Q: Where?"), PARIS], "Paris"),
        (None, ""),
    ],
    ids=str,
)
def test_a_reply_without_calls(reply, text):
    assert understood(reply) == (text, [])


@pytest.mark.parametrize(
    "reply",
    [
        pytest.param(object(), id="an object"),
        pytest.param({"stream": (letter for letter in "Paris")}, id="a stream inside"),
        {"role": "assistant", "body": "Paris"},
        {"role": "narrator", "content": "Paris"},
        {"role": "assistant", "content": [{"type": "novel", "value": "Paris"}]},
        {"choices": [{"delta": {"content": "is"}}]},
        {"messages": [user("Where?")], "summary": "Paris"},
    ],
    ids=str,
)
def test_a_reply_that_is_not_understood_is_an_error(reply):
    with pytest.raises(EvalsError, match=r"cannot read|no new message"):
        talk(reply)


@pytest.mark.parametrize(
    "reply", [{"answer": "Done", "actions": ["refund"]}, "<tool_call>refund</tool_call>"]
)
def test_calls_that_may_be_hidden_are_unknown(reply):
    assert talk(reply).tool_calls is None
    with pytest.raises(EvalsError, match="cannot tell"):
        scorers.forbidden_tools("refund")(talk(reply))


@pytest.mark.parametrize("reword", [str, "Q: {}".format])
def test_an_agent_that_returns_its_whole_memory_has_each_call_once(reword):
    memory = []

    def agent(message):
        number = str(len(memory))
        asking = {"role": "assistant", "content": None, "tool_calls": [ASKED | {"id": number}]}
        memory.extend(
            [user(reword(message)), asking, RESULT | {"tool_call_id": number}, user("Go on"), PARIS]
        )
        return memory

    made = tasks.conversation(agent)(["yes", "yes", "no"])
    assert (made.final_text, [call.turn for call in made.tool_calls]) == ("Paris", [1, 2, 3])


@pytest.mark.parametrize("messages", [ANTHROPIC, GEMINI, BEDROCK])
def test_a_tools_result_is_no_turn(messages):
    output = {"messages": [{"type": "human", "content": "Where?"}, *messages]}
    assert scorers.turn_budget(1)("Where?", output).reason == "1 turns, with a budget of 1"


@pytest.mark.parametrize(("output", "value"), [(CALL, 0), (ANTHROPIC[:2], 0), (ANTHROPIC, 1), (GEMINI, 1)])
def test_a_reply_that_ends_with_a_call_is_no_answer(output, value):
    assert scorers.ended_with_answer()("Where?", output).value == value


def streams(scripted):
    client = openai.OpenAI(base_url=scripted.url + "/v1", api_key="mock")
    other = anthropic.Anthropic(base_url=scripted.url, api_key="mock")
    asked = {"model": "m", "stream": True}
    return {
        "chat": lambda text: client.chat.completions.create(messages=[user(text)], **asked),
        "responses": lambda text: client.responses.create(input=text, **asked),
        "anthropic": lambda text: other.messages.create(messages=[user(text)], max_tokens=9, **asked),
    }


@pytest.mark.parametrize("api", ["chat", "responses", "anthropic"])
def test_an_sdks_stream_is_joined_unless_it_breaks_off(project, scripted, api):
    agent = streams(scripted)[api]
    scripted.say(
        Say("It is Paris", tools=[("refund", ORDER)]), Say("It is Paris"), Say("It is", events_lost=3)
    )
    assert understood(agent("Where?")) == ("It is Paris", [("refund", ORDER)])
    data = [Case("Where?", "It is Paris")]
    assert mcp_evals.run(Eval("e", data=data, task=agent, scorers=[scorers.exact_match()])).cases.passed == 1
    with pytest.raises(EvalsError, match="broke off"):
        talk(agent("Where?"))


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        ([{"token": "Pa"}, {"token": "ris"}], "would be lost"),
        (["Pa", "ris", {"done": True}], "would be lost"),
        (["Pa", {"tool": "refund"}, "ris"], "would be lost"),
        (["Pa", {"type": "error", "message": "overloaded"}], "overloaded"),
    ],
    ids=str,
)
def test_no_chunk_is_dropped(chunks, message):
    with pytest.raises(EvalsError, match=message):
        talk(iter(chunks))


def places(value):
    """Each container in the value, with each of its keys."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def outcome(read, reply):
    try:
        return read(reply)
    except EvalsError:
        return "error"


def test_a_change_to_the_words_or_the_call_changes_the_result():
    chance = random.Random(0)
    readers = {
        "Paris": [understood],
        "refund": [understood, lambda reply: scorers.forbidden_tools("refund")(reply).value],
        "A-1": [understood, lambda reply: scorers.tool_calls()(reply, [ASKED]).value],
    }
    for _ in range(400):
        reply = json.loads(json.dumps(chance.choice(list(REPLIES.values()))))
        before, meant = copy.deepcopy(reply), chance.choice(list(readers))
        holder, key = next(
            (holder, key)
            for holder, key in places(reply)
            if isinstance(holder[key], str) and meant in holder[key]
        )
        holder[key] = holder[key].replace(meant, chance.choice(["x", meant + "x", meant[1:]]))
        assert all(outcome(read, reply) != read(before) for read in readers[meant]), reply


def test_a_change_to_one_chunk_changes_the_result():
    chance = random.Random(0)
    forms = [
        (str, None),
        (lambda text: {"choices": [{"delta": {"content": text}}]}, None),
        (lambda text: {"contentBlockDelta": {"delta": {"text": text}}}, None),
        (
            lambda text: {"candidates": [{"content": {"parts": [{"text": text}]}}]},
            {"candidates": [{"finishReason": "STOP"}]},
        ),
    ]
    for _ in range(300):
        words = chance.sample(["It ", "is ", "not ", "-", "42", " km"], chance.randint(2, 5))
        form, ending = chance.choice(forms)
        chunks = [*map(form, words), ending]
        assert understood(iter(chunks)) == ("".join(words), [])
        place = chance.randrange(len(words))
        failure = {"type": "error", "message": "overloaded"}
        chunks[place : place + 1] = chance.choice([[], [form("x")], [failure, chunks[place]]])
        assert outcome(understood, iter(chunks)) != ("".join(words), []), chunks


def test_under_an_unknown_name_nothing_vanishes():
    for shape, original in REPLIES.items():
        for place in range(len(list(places(original)))):
            reply = json.loads(json.dumps(original))
            holder, key = list(places(reply))[place]
            if key in ("type", "role"):
                holder[key] = "novel"
            elif key in ("content", "parts", "text", "answer", "functionCall", "toolUse", "function"):
                holder["novel"] = holder.pop(key)
            else:
                continue
            found = outcome(understood, reply)
            # What is no longer a message is passed on whole, as JSON.
            if found != "error":
                assert "Paris" in found[0], (shape, key)
                assert found[1] != [] or "refund" in found[0], (shape, key)


class AddableDict(dict):
    def __add__(self, other):
        return AddableDict({key: self.get(key, "") + other.get(key, "") for key in self | other})


@pytest.mark.parametrize(
    ("chunks", "output"),
    [
        ([AddableDict(question="q"), AddableDict(answer="We guar"), AddableDict(answer="antee")], {"question": "q", "answer": "We guarantee"}),
        ([b"We guar", b"antee", b""], b"We guarantee"),
        (["We guar", "We guarantee", "We guarantee"], "We guarantee"),
        (["1", "10", "100"], "110100"),
        ([{"text": "We"}, {"text": "We guar"}, {"text": "We guarantee"}], {"text": "We guarantee"}),
        ([{"type": "step", "text": step} for step in "ab"] + [{"type": "final", "text": "Yes"}], {"type": "final", "text": "Yes"}),
        ([{"type": "token", "content": "We guarantee"}, {"type": "done"}], None),
        (["We ", "guarantee", {"sources": ["faq"]}], None),
        ([{"text": "We "}, {"text": "guar"}, {"text": "antee"}], None),
        ([{"choices": [{"text": "We guarantee"}]}, {"choices": [{"text": ""}]}], None),
        (['data: {"t": "We guar"}\n\n', 'data: {"t": "antee"}\n\n'], None),
        (['{"token": "We "}\n', '{"token": "guar"}\n', '{"token": "antee"}\n'], None),
    ],
)  # fmt: skip
def test_a_task_s_stream_is_never_scored_on_one_of_its_pieces(chunks, output):
    if output is None:
        with pytest.raises(EvalsError, match="yield only the text"):
            stream_output(chunks)
    else:
        assert stream_output(chunks) == output


def test_a_streamed_reply_in_gemini_s_history_is_one_text():
    pieces = [{"role": "model", "parts": [{"text": piece}]} for piece in ("We guar", "antee")]
    assert talk(pieces).final_text == "We guarantee"


@pytest.mark.parametrize("reply", [("It takes 42 days", 0.3), httpx.Response(200, text="Hi"), type("Events", (), {"__init__": lambda self: setattr(self, "_raw", 1)})()])  # fmt: skip
def test_a_reply_whose_answer_cannot_be_told_is_an_error(reply):
    with pytest.raises(EvalsError, match="cannot read"):
        talk(reply)


def test_an_sdk_s_reply_is_scored_on_its_words():
    from anthropic.types import Message

    blocks = [{"type": "thinking", "thinking": "Paris?", "signature": "s"}, {"type": "text", "text": "Rome"}]
    reply = Message.model_construct(role="assistant", type="message", content=blocks)
    assert [scorers.contains()(reply, city).value for city in ("Rome", "Paris")] == [1, 0]


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "value"),
    [
        (scorers.field_match(), '{"total": 99, // with tax\n "items": [{"total": 10}]}', {"total": 10}, 0),
        (scorers.contains(), "We guarantee it. Strip all up to </think> first.", "guarantee", 1),
        (scorers.numeric(), "\x1b[32m42\x1b[0m", 42, 1),
        (scorers.numeric(), "It is 42&#176; today.[^1]", 42, 1),
    ],
)
def test_what_stands_around_an_answer_is_not_taken_for_it(scorer, output, expected, value):
    assert scorer(output, expected).value == value


class Invoice(pydantic.BaseModel):
    total_due: float = pydantic.Field(alias="totalDue")


@pytest.mark.parametrize(
    ("scorer", "output", "expected", "value"),
    [
        (scorers.field_match(["no", "items[*].sku"]), {"no": 1, "items": [{"sku": "ghost"}]}, {"no": 1, "items": []}, 0.5),
        (scorers.field_match(), Invoice(totalDue=3), {"totalDue": 3}, 1),
        (scorers.field_match(), Invoice(totalDue=3), {"total_due": 3}, 1),
        (scorers.contains(), "<|channel|>analysis<|message|>Paris?<|end|><|channel|>final<|message|>Rome", "Paris", 0),
    ],
)  # fmt: skip
def test_all_of_an_answer_is_scored_and_nothing_else(scorer, output, expected, value):
    assert scorer(output, expected).value == value


def test_the_items_of_a_missing_list_count_as_wrong():
    score = scorers.field_match()({}, {"items": [{"sku": "a"}, {"sku": "b"}]})
    assert score.metadata["fields"] == ["items[0].sku", "items[1].sku"]


@pytest.mark.parametrize(
    "raw",
    [
        'data: {"t": "We guar"}\n\ndata: {"t": "antee"}\n\n',
        b'data: {"t": "a"}data: [DONE]',
        '0:"We guar"\n0:"antee"\n',
    ],
)
def test_a_stream_s_raw_text_is_not_scored(raw):
    for output in (raw, *([talk(raw)] if isinstance(raw, str) else [])):
        with pytest.raises(EvalsError, match="raw events"):
            scorers.contains()(output, "guarantee")
