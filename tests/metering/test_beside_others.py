"""The application sees what it would see outside a run, beside its own signers and mocks."""

import hashlib
import json

import httpx
import openai
import pytest
import requests
import respx
import vcr

from tests.support.scripted import NUMBERED, Fail, Raw, Say
from tests.support.wires import TOKENS

CHAT = "/v1/chat/completions"
ASK = {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": "q"}]}
STREAM = ASK | {"stream": True}


def signature(body):
    return hashlib.sha256(json.dumps(body).encode()).hexdigest()


@pytest.mark.parametrize(("header", "scheme", "requests_sent"), [("X-Signature", "", 1), ("Authorization", "HMAC ", 1), ("X-Proof", "", 2)])  # fmt: skip
def test_a_signed_stream_is_accepted_and_still_counts_against_a_cap(
    evaluate, providers, header, scheme, requests_sent
):
    def sign(request):
        request.headers[header] = scheme + signature(json.loads(request.content))
        return request

    providers.say(
        lambda body: "hello" if providers.headers[-1][header] == scheme + signature(body) else Fail(401)
    )
    client = httpx.Client(auth=sign, verify=False)
    run, trials = evaluate(
        lambda text: client.post(providers.url + CHAT, json=STREAM).status_code, max_cost=1
    )
    assert (trials["q"].output, len(providers.requests)) == (200, requests_sent)
    assert (run.status, run.cost_usd, run.least_cost_usd) == ("completed", None, 0)


def test_a_mock_that_matches_the_body_answers_in_place_of_a_recording(evaluate, providers):
    def task(text):
        return httpx.post(providers.url + CHAT, json=STREAM, verify=False).text

    evaluate(task, replay=True)
    with respx.mock:
        respx.post(providers.url + CHAT, json=STREAM).respond(text="data: [DONE]\n\n")
        run, trials = evaluate(task, replay=True)
    assert (trials["q"].output, run.cost_usd) == ("data: [DONE]\n\n", 0)


@pytest.mark.parametrize("library", ["requests", "openai"])
@pytest.mark.parametrize("body", [ASK, STREAM | {"stream_options": {"include_usage": True}}, STREAM])
def test_vcrpy_is_paid_for_when_it_records_and_not_when_it_plays(
    evaluate, providers, tmp_path, library, body
):
    def task(text):
        if library == "requests":
            return requests.post(providers.url + CHAT, json=body).text
        client = openai.OpenAI(base_url=providers.url + "/v1")
        with client.chat.completions.with_streaming_response.create(**body) as reply:
            return reply.text()

    results = []
    for _ in range(2):
        with vcr.use_cassette(str(tmp_path / "calls.yaml"), match_on=["uri", "body"]):
            run, trials = evaluate(task)
        results.append((trials["q"].output, run.cost_usd))
    assert (providers.requests, results[0][0]) == ([body], results[1][0])
    assert [cost for _, cost in results] == [None if body is STREAM else pytest.approx(0.00021), 0]


@pytest.mark.parametrize("always", [True, False])
def test_an_application_that_reads_usage_gets_what_the_server_sends_unasked(evaluate, providers, always):
    def say(body):
        if always:
            body["stream_options"] = {"include_usage": True}
        return "hello"

    def task(text):
        chunks = openai.OpenAI(base_url=providers.url + "/v1").chat.completions.create(**STREAM)
        return [chunk.usage.total_tokens for chunk in chunks if chunk.usage]

    providers.say(say)
    runs = [evaluate(task) for _ in range(2)]
    assert [trials["q"].output for _, trials in runs] == [task("q")] * 2
    # The first stream shows whether the server has to be asked.
    assert [run.tokens for run, _ in runs] == [TOKENS * always, TOKENS]


@pytest.mark.parametrize("client", [requests, httpx])
def test_a_redirect_is_traced_and_replayed(evaluate, providers, client):
    def task(text):
        more = {"follow_redirects": True, "verify": False} if client is httpx else {}
        return client.post(providers.url + CHAT, json=ASK, **more).json()["choices"][0]["message"]["content"]

    providers.say(Raw("", 307, {"Location": "/eu" + CHAT}), NUMBERED)
    for mode in ("replay", "replay_only"):
        run, _ = evaluate(
            task, scorers=[lambda trace: [c.output for c in trace.model_calls] == ["reply 2"]], **{mode: True}
        )
        assert (run.cases.passed, len(providers.requests)) == (1, 2)


@pytest.mark.parametrize(
    "ending",
    [
        'data: {"choices": [{"delta": {}, "finish_reason": "stop"}], "x_groq": {"error": "over capacity"}}',
        'event: error\ndata: {"message": "over capacity"}',
    ],
)
def test_a_stream_that_ends_in_an_error_is_not_kept(evaluate, providers, ending):
    stream = f'data: {{"choices": [{{"delta": {{"content": "he"}}}}]}}\n\n{ending}\n\ndata: [DONE]\n\n'
    providers.say(Raw(stream, headers={"Content-Type": "text/event-stream"}), Say("hello"))
    runs = [
        evaluate(lambda text: requests.post(providers.url + CHAT, json=STREAM).text, replay=True)
        for _ in range(2)
    ]
    assert "over capacity" in runs[0][1]["q"].spans[0]["error"]
    assert len(providers.requests) == 2
