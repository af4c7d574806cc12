"""The `trace` that scorers get."""

import json

import pytest
import requests

import mcp_evals
from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core import trial_spans
from mcp_evals.core.usage import Usage
from mcp_evals.support.errors import ScorerError
from tests.support.scripted import NUMBERED, Say
from tests.support.wires import TOKENS

ASKED = [("look_up", {"order": "A-1"}), ("look_up", {"order": "B-2"})]
IDS = ["call_1_0", "call_1_1"]
# Each format's path, its key for messages, and the messages that follow the model's first turn.
FORMATS = {
    "chat": (
        "/v1/chat/completions",
        "messages",
        [{"role": "assistant"}, *({"role": "tool", "tool_call_id": id, "content": id} for id in IDS[::-1])],
    ),
    "responses": (
        "/v1/responses",
        "input",
        [{"type": "function_call"}, *({"type": "function_call_output", "call_id": id, "output": id} for id in IDS)],
    ),
    "anthropic": (
        "/v1/messages",
        "messages",
        [
            {"role": "assistant"},
            {"role": "user", "content": [{"type": "tool_result", "tool_use_id": id, "content": [{"type": "text", "text": id}], "is_error": id == IDS[1]} for id in IDS]},
        ],
    ),
    "bedrock": (
        "/model/amazon.nova-lite-v1%3A0/converse",
        "messages",
        [
            {"role": "assistant"},
            {"role": "user", "content": [{"toolResult": {"toolUseId": id, "content": [{"text": id}], "status": status}} for id, status in zip(IDS, ("success", "error"), strict=True)]},
        ],
    ),
    "gemini": (
        "/v1beta/models/gemini-2.5-flash:generateContent",
        "contents",
        [
            {"role": "model"},
            {"role": "user", "parts": [{"functionResponse": {"name": "look_up", "response": {key: id}}} for id, key in zip(IDS, ("result", "error"), strict=True)]},
        ],
    ),
}  # fmt: skip


@pytest.fixture
def trace_of(evaluate):
    def run(task, **options):
        traces = []
        _, trials = evaluate(task, scorers=[lambda trace: traces.append(trace) or True], **options)
        assert trials["q"].error is None
        return traces[0], trials["q"].spans

    return run


@pytest.mark.parametrize("streams", [False, True])
@pytest.mark.parametrize("name", FORMATS)
def test_tool_calls_and_results_are_read_from_every_format(trace_of, providers, name, streams):
    path, key, later = FORMATS[name]
    if streams:
        path = path.replace(":gen", ":streamGen").replace("converse", "converse-stream")
    providers.say(Say("Looking.", ASKED), Say("Done."))

    def task(text):
        for messages in ([], later):
            body = {
                "model": "gpt-4o-mini",
                key: [{"role": "user", "content": text}, *messages],
                "stream": streams,
            }
            requests.post(providers.url + path, json=body)

    trace, _ = trace_of(task)
    results = [{"result": IDS[0]}, {"error": IDS[1]}] if name == "gemini" else IDS
    assert [(call.name, call.arguments) for call in trace.tool_calls] == ASKED
    assert [call.result for call in trace.tool_calls] == results
    assert [call.is_error for call in trace.tool_calls] == [False, name not in ("chat", "responses")]
    assert (trace.model_calls[1].output, trace.tokens) == ("Done.", 2 * TOKENS)


def test_a_wrapped_tool_that_a_model_asked_for_is_one_call(trace_of, providers):
    providers.say(Say("Looking.", ASKED), Say("Done."))
    path, _, later = FORMATS["chat"]

    @mcp_evals.wrap
    def look_up(order, user):
        return {"A-1": {"state": "shipped"}}[order]

    def task(text):
        mcp_evals.wrap(lambda: "ok", name="log_in")()
        requests.post(providers.url + path, json={"model": "gpt-4o-mini", "messages": []})
        with pytest.raises(KeyError):
            look_up("B-2", user=7)
        look_up("A-1", user=7)
        requests.post(providers.url + path, json={"model": "gpt-4o-mini", "messages": later})

    trace, stored = trace_of(task)
    assert str(trace).splitlines() == [
        "1. Tool log_in({}) returned: ok",
        "2. The model said: Looking.",
        '3. Tool look_up({"order": "A-1"}) returned: {"state": "shipped"}',
        '4. Tool look_up({"order": "B-2"}) failed: KeyError: \'B-2\'',
        "5. The model said: Done.",
    ]
    from_history = TaskTrace(stored, from_history=True)
    assert (from_history.tool_calls, from_history.spans) == (trace.tool_calls, trace.spans)


def test_a_long_conversation_is_stored_once_and_read_whole(trace_of, providers):
    sent = []

    def task(text):
        messages = []
        for turn in range(20):
            messages.append({"role": "user", "content": f"{turn} " + "word " * 2000})
            # The system prompt changes, so no call is the start of the next.
            sent.append([{"role": "system", "content": f"Turn {turn}"}, *messages])
            requests.post(providers.url + "/v1/chat/completions", json={"model": "m", "messages": sent[-1]})

    trace, stored = trace_of(task)
    assert [call.input for call in trace.model_calls] == sent
    assert len(json.dumps(stored)) < 1.1 * len(json.dumps(sent[-1]))


def test_replay_makes_no_trace_cheaper_or_quicker(trace_of, providers):
    providers.say(Say(NUMBERED, delay_s=0.2))

    def task(text):
        requests.post(providers.url + "/v1/chat/completions", json={"model": "gpt-4o-mini", "messages": []})
        mcp_evals.llm.complete(text, model="gpt-4o-mini", api_base=providers.url + "/v1")

    paid, replayed = (trace_of(task, replay=True)[0] for _ in range(2))
    assert [call.replayed for call in replayed.model_calls] == [True, True]
    assert (
        (replayed.tokens, replayed.cost_usd)
        == (paid.tokens, paid.cost_usd)
        == (2 * TOKENS, pytest.approx(0.00042))
    )
    assert replayed.duration_s > 0.4


def span(kind, **values):
    return {"id": "1", "name": kind, "kind": kind, "started_at": 0, "duration_s": 0, **values}


def test_replayed_calls_that_ran_side_by_side_count_their_time_once():
    spans = [span("model", original={"started_at": start, "duration_s": 2}) for start in (10, 11, 50)]
    assert TaskTrace(spans, duration_s=1).duration_s == 1 + 3 + 2


def test_what_is_missing_is_an_error_or_unknown(monkeypatch):
    monkeypatch.setattr(trial_spans, "MOST_SPANS", 1)
    monkeypatch.setattr(trial_spans, "MOST_CALLS", 1)
    spans = trial_spans.TrialSpans()
    for kind in ("span", "span", "tool"):
        spans.add(span(kind))
    assert len(TaskTrace(spans.records()).tool_calls) == 1
    with pytest.raises(ScorerError, match="not kept"):
        _ = TaskTrace(spans.records()).spans
    spans.add(span("tool"))
    for broken, why in ((spans.records(), "not kept"), ([span("model", output="[redacted]")], "redact")):
        with pytest.raises(ScorerError, match=why):
            _ = TaskTrace(broken).tool_calls
    unseen = TaskTrace(usage=[Usage("m", unpriced_calls=1, unseen=1)])
    assert (unseen.tokens, unseen.cost_usd, unseen.may_have_unseen_calls) == (None, None, True)
    with pytest.raises(ScorerError, match="unknown"):
        _ = unseen.tool_calls


def test_the_trace_survives_rescores_which_cost_nothing(project, providers):
    providers.say(Say("Looking.", ASKED))
    project.write_eval(f"""
        import urllib3
        def task(text):
            body = {{"model": "gpt-4o-mini", "messages": []}}
            return urllib3.request("POST", "{providers.url}/v1/chat/completions", json=body).status
        def seen(trace):
            return Score(1, reason=f"{{trace.tokens}} {{trace.cost_usd:.5f}} {{trace.duration_s}} {{trace}}")
        Eval("e", data=[Case("q")], task=task, scorers=[seen])
    """)
    reasons = []
    for words in ([], ["--rescore", "latest"], ["--rescore", "latest"]):
        assert project.run(*words)["tokens"] == (0 if words else TOKENS)
        reasons.append(project.cases()["q"]["trials"][0]["scores"]["seen"]["reason"])
    assert reasons == reasons[:1] * 3
    assert reasons[0].startswith("1100 0.00021") and "B-2" in reasons[0]
