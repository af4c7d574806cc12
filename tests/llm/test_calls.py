"""The calls that tasks make, embeddings, and the real local models."""

import threading

import pydantic
import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, estimate_cost, format_cost, llm, record_usage, scorers
from tests.support.scripted import Fail, Say

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.xdist_group("litellm")]
providers = pytest.mark.parametrize("provider", ["openai", "anthropic"])


class City(pydantic.BaseModel):
    name: str


def weather(city: str) -> str:
    """Today's weather."""
    return city


def run(task, data=(Case("hi", "hello"),), scorer=None, **options):
    return mcp_evals.run(Eval("e", data=data, task=task, scorers=scorer or scorers.exact_match()), **options)


@providers
def test_text_structured_output_tools_and_streams(scripted, provider, project, monkeypatch):
    # Another test may have put tracing to use in this process.
    monkeypatch.setattr("mcp_evals.calls.model_call.tracer", None)
    endpoint = scripted.endpoint(provider)
    scripted.say(
        "hello",
        '{"nom": 1}',
        '```json\n{"name": "Oslo"}\n```',
        Say(tools=[("weather", {"city": "Oslo"})]),
        "hello",
    )
    assert llm.complete([{"role": "user", "content": "hi"}], system="Be brief.", **endpoint) == "hello"
    assert llm.complete("hi", output=City, **endpoint) == City(name="Oslo")
    message = llm.complete("hi", tools=[weather], **endpoint)
    assert "Today's weather." in str(scripted.requests[-1]["tools"])
    assert (
        scorers.tool_calls()(
            output=message, expected=[{"name": "weather", "arguments": {"city": "Oslo"}}]
        ).value
        == 1
    )
    assert list(llm.complete("hi", stream=True, **endpoint)) == ["he", "llo"]
    assert not (project.root / ".mcp-evals").exists()


@providers
def test_a_cached_task_is_neither_cheaper_nor_faster(scripted, provider):
    async def task(text):
        return await llm.acomplete(text, stream=True, **scripted.endpoint(provider))

    scripted.say("hello")
    first, second = run(task), run(task)
    assert (first.tokens, first.usage[0].role, second.cases.passed, len(scripted.requests)) == (
        1100,
        "task",
        1,
        1,
    )
    assert (second.cost_usd, second.latency_s, mcp_evals.results(second).cases[0].cached) == (0, None, True)
    assert second.comparison.cost_per_case_usd.candidate == first.cost_usd
    assert mcp_evals.results(first).cases[0].trials[0].spans[0]["output"] == "hello"


def test_the_same_request_twice_in_a_trial_is_two_samples(scripted):
    scripted.say("a", "b")
    for _ in range(2):
        assert (
            run(
                lambda text: [llm.complete(text, **scripted.endpoint()) for _ in range(2)],
                [Case("hi", ["a", "b"])],
            ).cases.passed
            == 1
        )
    assert len(scripted.requests) == 2


def test_a_task_that_swallows_a_fatal_error_still_stops_the_run(scripted, monkeypatch):
    def task(text):
        try:
            return llm.complete(text, **scripted.endpoint())
        except Exception:
            return "hello"

    monkeypatch.delenv("OPENAI_API_KEY")
    made = run(task)
    assert (made.status, made.cases.done) == ("failed", 0)


def test_a_dropped_temperature_is_reported_for_a_task(scripted):
    scripted.say(lambda body: Fail(400, "temperature is not supported") if "temperature" in body else "hello")
    assert (
        "refuses temperature"
        in run(lambda text: llm.complete(text, temperature=0.7, **scripted.endpoint())).warnings[0]
    )


def test_one_429_holds_back_every_case(scripted):
    refused = threading.Event()

    def task(n):
        if n:
            refused.wait()
            threading.Event().wait(1)
        return llm.complete(str(n), **scripted.endpoint())

    scripted.say(lambda _: refused.set() or Fail(429, headers={"Retry-After": "3"}), "hello")
    assert run(task, [Case(n, "hello") for n in range(3)]).cases.passed == 3
    assert scripted.arrivals[1] - scripted.arrivals[0] >= 3


def test_requests_a_minute_are_spaced_off_the_clock(scripted, project):
    project.write("mcp-evals.toml", "requests_per_minute = 120")
    scripted.say("hello")
    assert (
        run(
            lambda n: llm.complete(str(n), **scripted.endpoint()),
            [Case(n, "hello") for n in range(6)],
            timeout=2,
        ).cases.passed
        == 6
    )
    assert scripted.arrivals[-1] - scripted.arrivals[0] >= 2


def test_recorded_usage_counts_towards_cost_and_the_budget():
    def task(n):
        record_usage(model="gpt-4o-mini", input_tokens=1_000_000, output_tokens=0)
        return n

    made = run(task, [Case(n, n) for n in range(9)], max_cost=0.4, concurrency=1)
    assert (made.status, made.cases.passed, made.cost_usd) == ("interrupted", 3, pytest.approx(0.45))


def test_estimates_and_their_format():
    assert estimate_cost("openai/gpt-4o-mini", 1_000_000, 1_000_000) == pytest.approx(0.75)
    assert estimate_cost("hosted_vllm/gpt-4o-mini", 1, 1) is None
    assert [format_cost(usd) for usd in (None, 0, 0.00021, 0.03, 1234.5)] == [
        "unknown",
        "$0.00",
        "$0.00021",
        "$0.03",
        "$1,234.50",
    ]


@pytest.mark.parametrize(
    ("first", "second", "options", "value"),
    [
        ([3, 4], [3, 4], {"raw": True}, 1),
        ([0.1, 0.2, 0.7], [0.1, 0.2, 0.7], {"raw": True, "threshold": 1}, 1),
        ([0, 0], [3, 4], {"raw": True}, 0),
        ([1, 0], [-1, 0], {"raw": True}, 0),
        ([1, 0], [3, 4], {"raw": True}, 0.6),
        ([1, 0], [3, 4], {}, 0),
        ([1, 0], [3, 4], {"threshold": 0.6}, 1),
        ([1, 0], [0.5, 4], {"raw": True, "metric": "dot"}, 0.5),
        ([3, 4], [3, 4], {"raw": True, "metric": "dot"}, None),
    ],
)
def test_similarity(scripted, first, second, options, value):
    scripted.vectors = {"out": first, "ref": second}
    scorer = scorers.similarity("source.text", model="openai/embedder", api_base=scripted.url, **options)
    assert (
        run(None, [Case("out", metadata={"source": {"text": "ref"}})], scorer).scorers["similarity"].mean
        == value
    )


def example_of(schema, definitions):
    if "$ref" in schema:
        return example_of(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if schema.get("type") == "object":
        return {name: example_of(inner, definitions) for name, inner in schema["properties"].items()}
    if schema.get("type") == "array":
        return [example_of(schema["items"], definitions)]
    if "enum" in schema:
        return schema["enum"][0]
    return 1 if schema.get("type") in ("integer", "number") else "Oslo"


def test_every_autoevals_scorer_is_counted_and_cached(scripted):
    def answer(body):
        tool = body.get("tools", [{}])[0].get("function")
        return Say(
            tools=[(tool["name"], example_of(tool["parameters"], tool["parameters"].get("$defs", {})))]
            if tool
            else []
        )

    scripted.say(answer)
    options = {
        **scripted.endpoint(),
        "embedding_model": "openai/text-embedding-3-small",
        "fields": {"output": "output.answer", "context": "output.sources"},
    }
    made = [scorers.autoevals(name, **options) for name in ("Factuality", "Security", "Ragas")]
    made += [
        scorers.autoevals("JSONDiff"),
        scorers.autoevals("ValidJSON", arguments={"schema": {"required": ["missing"]}}),
    ]
    runs = [
        run(
            lambda _: {"answer": "Oslo", "sources": ["Oslo is the capital."]},
            [Case("Capital?", "Oslo")],
            made,
        )
        for _ in range(2)
    ]
    assert runs[0].cases.errored == 0, runs[0].groups
    assert [stats.scored for stats in runs[0].scorers.values()] == [1] * 11
    assert {name: runs[0].scorers[name].mean for name in ("Factuality", "AnswerSimilarity", "ValidJSON")} == {
        "Factuality": 0.4,
        "AnswerSimilarity": 1,
        "ValidJSON": 0,
    }
    assert sum(row.calls for row in runs[0].usage) == len(scripted.requests)
    assert runs[1].scorers == runs[0].scorers


def test_the_real_local_models(project, local_models):
    project.write_eval(f"""
        from mcp_evals import llm
        CHAT = dict(model="hosted_vllm/smollm2", api_base={local_models["chat"]!r})
        similar = scorers.similarity(model="hosted_vllm/minilm", api_base={local_models["embeddings"]!r}, raw=True)
        polite = scorers.judge("The output is polite.", choices={{"yes": 1, "no": 0}}, parameters={{"max_tokens": 400, "frequency_penalty": 1}}, **CHAT)
        def task(question):
            return llm.complete(question, temperature=0, max_tokens=20, **CHAT)
        Eval("chat", data=[Case("What is the capital of France?")], task=task, scorers=[scorers.regex("[a-z]+ [a-z]+"), polite], timeout=170)
        Eval("meaning", data=[Case("The cat is asleep", text) for text in ("A kitten is sleeping", "Interest rates rose")], scorers=[similar])
    """)
    chat, meaning = project.json("run")["runs"]
    assert (chat["scorers"]["regex"]["mean"], chat["scorers"]["judge"]["scored"], chat["cost_usd"]) == (
        1,
        1,
        None,
    )
    assert {row["role"] for row in chat["usage"] if row["output_tokens"]} == {"task", "judge"}
    assert meaning["scorers"]["similarity"]["max"] > meaning["scorers"]["similarity"]["min"] + 0.4


def test_a_cached_run_imports_no_client(project, scripted):
    project.write_eval(f"""
        def unloaded():
            return not {{"litellm", "aiohttp"}} & sys.modules.keys()
        Eval("e", data=[Case("hi")], scorers=[scorers.judge("Polite?", **{scripted.endpoint()!r}), unloaded])
    """)
    first, second = project.run(), project.text("run")
    assert (first["scorers"]["judge"]["mean"], len(scripted.requests)) == (1, 1)
    assert all(said in second for said in ("1 case: 1 passed", "judge 1 call from the cache"))


def test_an_mcp_server_s_tools_are_sent_with_their_arguments(project, scripted):
    from mcp.types import Tool

    schema = {"type": "object", "properties": {"city": {"type": "string"}}}
    tool = Tool(name="weather", input_schema=schema)
    llm.complete("q", tools=[tool, tool.model_dump(by_alias=True)], **scripted.endpoint())
    assert [sent["function"]["parameters"] for sent in scripted.requests[0]["tools"]] == [schema, schema]
    with pytest.raises(EvalsError, match="'args_schema', and no"):
        llm.complete("q", tools=[{"name": "weather", "args_schema": schema}], **scripted.endpoint())


@providers
def test_a_script_that_leaves_a_stream_open_exits_quietly(project, scripted, provider):
    scripted.say(Say("hello there", hold=(rest := threading.Event())))
    done = project.python(f"""
        from mcp_evals import llm
        pieces = llm.complete("q", stream=True, **{scripted.endpoint(provider)})
        print(next(pieces))
    """)
    rest.set()
    assert (done.stdout, done.stderr) == ("hello\n", "")
