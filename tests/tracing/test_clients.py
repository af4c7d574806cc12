import pytest

from tests.support.applications import KEYS, SDKS
from tests.support.scripted import NUMBERED, Fail, Say, Scripted
from tests.support.wires import TOKENS

ASK = 'ask = {"model": MODEL, "max_tokens": 9, "messages": [{"role": "user", "content": "Hi"}]}'
CLIENTS = {
    "openai": """
        import openai
        MODEL = "gpt-4o-mini"
        ASK
        client, later = (wrap(kind(base_url=URL + "/v1", max_retries=0)) for kind in (openai.OpenAI, openai.AsyncOpenAI))
        create, acreate = client.with_options(timeout=9).chat.completions.create, later.chat.completions.create
        assert create(**ask).choices[0].message.content == "Hello"
        with create(**ask, stream=True, stream_options={"include_usage": True}) as stream:
            assert isinstance(stream, openai.Stream) and len(list(stream)) == 4
        async def rest():
            async for _ in await acreate(**ask, stream=True, stream_options={"include_usage": True}): pass
    """,
    "anthropic": """
        import anthropic
        MODEL = "claude-haiku-4-5"
        ASK
        client, later = (wrap(kind(base_url=URL, max_retries=0)) for kind in (anthropic.Anthropic, anthropic.AsyncAnthropic))
        create, acreate = client.messages.create, later.messages.create
        assert create(**ask).content[0].text == "Hello"
        with client.messages.stream(**ask) as stream:
            assert "".join(stream.text_stream) == "Hello"
        async def rest():
            async for _ in await acreate(**ask, stream=True): pass
    """,
    "litellm": """
        import litellm
        MODEL = "gpt-4o-mini"
        ASK
        ask |= {"api_base": URL + "/v1", "max_retries": 0}
        wrap(litellm)
        create, acreate = litellm.completion, litellm.acompletion
        assert create(**ask).choices[0].message.content == "Hello"
        list(create(**ask, stream=True, stream_options={"include_usage": True}))
        async def rest():
            async for _ in await acreate(**ask, stream=True, stream_options={"include_usage": True}): pass
    """,
}
OFFLINE = {"LITELLM_LOCAL_MODEL_COST_MAP": "True", "LITELLM_OFFLINE_MODE": "true"}


@pytest.mark.parametrize(
    ("library", "wrapped"),
    [("openai", True), ("openai", False), ("anthropic", True), ("anthropic", False), ("litellm", True)],
)
def test_calls_streams_tools_and_errors_are_each_one_span(project, scripted, library, wrapped):
    scripted.say(*["Hello"] * 4, Say(tools=[("weather", {"city": "Oslo"})]), Fail(400, "too long"))
    project.python(
        f"""
        import asyncio, mcp_evals
        mcp_evals.init()
        URL, wrap = {scripted.url!r}, {"mcp_evals.wrap" if wrapped else "lambda client: client"}
        {CLIENTS[library].replace("ASK", ASK)}
        async def main():
            await rest()
            await acreate(**ask)
        asyncio.run(main())
        create(**ask)
        try:
            create(**ask)
        except Exception as error:
            assert error.status_code == 400
        """,
        env=OFFLINE,
    )
    *answered, tool, failed = project.json("traces")["traces"][::-1]
    assert [(one["output"], one["tokens"]) for one in answered] == [("Hello", 1100)] * 4
    assert all(
        one["cost_usd"] > 0 and one["input"] == [{"role": "user", "content": "Hi"}] for one in answered
    )
    assert tool["output"]["tool_calls"][0]["arguments"] == {"city": "Oslo"}
    assert "too long" in failed["error"]
    assert project.sql("SELECT count(*) FROM spans") == [(6,)]


def test_an_integration_can_be_off(project, scripted):
    project.python(f"""
        import mcp_evals, openai
        mcp_evals.init(integrations=["anthropic"])
        {ASK.replace("MODEL", "'m'")}
        with mcp_evals.span("outer"):
            openai.OpenAI(base_url="{scripted.url}/v1").chat.completions.create(**ask)
    """)
    assert project.sql("SELECT name FROM spans") == [("outer",)]


def test_in_a_run_a_trial_is_a_trace_and_a_wrapped_client_is_charged(project, scripted):
    scripted.say("Hello")
    project.write_eval(f"""
        import mcp_evals, openai
        client = mcp_evals.wrap(openai.OpenAI(base_url="{scripted.url}/v1"))
        look_up = mcp_evals.wrap(lambda order: "shipped", name="look_up")

        def task(n):
            look_up(n)
            chunks = client.chat.completions.create(model="gpt-4o-mini", messages=[{{"role": "user", "content": str(n)}}], stream=True)
            return "".join(chunk.choices[0].delta.content or "" for chunk in chunks)

        Eval("e", data=[Case(n, "Hello") for n in range(10)], task=task, scorers=[scorers.exact_match()], concurrency=1)
    """)
    run = project.run("--max-cost", 0.0005, code=3)
    assert (run["cases"]["passed"], run["tokens"], len(scripted.requests)) == (3, 3300, 3)
    case = project.cases()[0]
    assert len({span["trace_id"] for span in case["trials"][0]["spans"]}) == 1
    text = project.text("results", "--case", case["id"])
    assert text.index("execute_tool look_up") < text.index("chat gpt-4o-mini")
    assert project.sql("SELECT count(*) FROM spans") == [(0,)]


@pytest.mark.parametrize("sdk", ["openai", "anthropic", "gemini"])
def test_after_init_every_way_of_calling_counts_once_beside_the_sdk_s_own_spans(project, sdk):
    with Scripted() as server:
        server.say(NUMBERED)
        project.write("app.py", f"URL = {server.url!r}\n{SDKS[sdk]}")
        project.python(
            """
            import asyncio, inspect, mcp_evals
            from opentelemetry import trace
            from opentelemetry.sdk.trace import TracerProvider
            trace.set_tracer_provider(TracerProvider())
            mcp_evals.init()
            from app import WAYS
            async def main():
                for name, way in WAYS.items():
                    result = way(name)
                    assert await result if inspect.isawaitable(result) else result
            asyncio.run(main())
            """,
            env=KEYS,
        )
    traces = project.json("traces")["traces"]
    # Outside a run no request is changed, so OpenAI's two chat streams report no tokens.
    unreported = 2 if sdk == "openai" else 0
    assert sorted(one["tokens"] for one in traces) == [0] * unreported + [TOKENS] * (
        len(server.requests) - unreported
    )
    assert all(one["cost_usd"] > 0 if one["tokens"] else one["cost_usd"] is None for one in traces)
    assert all(one["output"].startswith("reply") for one in traces if one["name"].startswith("chat"))
