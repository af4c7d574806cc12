"""The real OpenInference, OpenLLMetry and pydantic-ai instrumentation, against the scripted model."""

import json

import pytest

from tests.support.scripted import Fail, Say
from tests.support.wires import TOKENS

MARKER = "zebra"
INSTRUMENTORS = {
    "openinference": """
from openinference.instrumentation.anthropic import AnthropicInstrumentor
from openinference.instrumentation.langchain import LangChainInstrumentor
from openinference.instrumentation.openai import OpenAIInstrumentor
""",
    "openllmetry": """
from opentelemetry.instrumentation.anthropic import AnthropicInstrumentor
from opentelemetry.instrumentation.langchain import LangchainInstrumentor as LangChainInstrumentor
from opentelemetry.instrumentation.openai import OpenAIInstrumentor
""",
}
APP = """
import asyncio, anthropic, mcp_evals, openai
from langchain_core.tools import tool
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider

def instrument(provider=None):
    for kind in (AnthropicInstrumentor, LangChainInstrumentor, OpenAIInstrumentor):
        kind().instrument(tracer_provider=provider)

@tool
def refund(order: str):
    "Pays the zebra back."
    if order == "no zebra":
        raise ValueError(order)
    return "paid zebra"

@tool
@mcp_evals.wrap
def cancel(order: str):
    "Cancels."
    return "cancelled"

gpt, claude = openai.OpenAI(base_url=URL + "/v1", max_retries=0), anthropic.Anthropic(base_url=URL)
messages = [{"role": "user", "content": "Where is my zebra?"}]
chat = {"model": "gpt-4o-mini", "messages": messages}
message = {"model": "claude-haiku-4-5", "max_tokens": 9, "system": "Be a zebra.", "messages": messages}
response = {"model": "gpt-4o-mini", "instructions": "Be a zebra.", "input": messages}

def read(stream):
    with stream as events:
        list(events)

async def later():
    async with openai.AsyncOpenAI(base_url=URL + "/v1") as client:
        await client.chat.completions.create(**chat)

WAYS = {
    "chat": lambda: gpt.chat.completions.create(**chat),
    "async chat": lambda: asyncio.run(later()),
    "chat stream": lambda: read(gpt.chat.completions.create(**chat, stream=True, stream_options={"include_usage": True})),
    "response": lambda: gpt.responses.create(**response),
    "response stream": lambda: read(gpt.responses.create(**response, stream=True)),
    "message": lambda: claude.messages.create(**message),
    "message stream": lambda: read(claude.messages.stream(**message)),
}
"""
WAYS = ("chat", "async chat", "chat stream", "response", "response stream", "message", "message stream")
# The list prices of 1,000 tokens in and 100 out.
COSTS = {way: pytest.approx(0.0015 if way.startswith("message") else 0.00021) for way in WAYS}
ASKED = [["refund", {"order": "zebra"}]]
libraries = pytest.mark.parametrize("library", INSTRUMENTORS)


@pytest.fixture
def app(project, scripted, library):
    # OpenLLMetry makes no span of a response whose id it has seen before.
    scripted.say(lambda body: Say("A zebra.", tools=ASKED, id=str(len(scripted.requests))))
    project.write("app.py", f"URL = {scripted.url!r}\n{INSTRUMENTORS[library]}{APP}")


@libraries
def test_in_either_order_a_call_counts_once(project, app):
    project.python("""
        import multiprocessing, app, mcp_evals

        def work(*steps):
            app.trace.set_tracer_provider(app.TracerProvider())
            for step in steps:
                step()
            for name, way in app.WAYS.items():
                with mcp_evals.span(name):
                    way()

        # A fork spares each order the imports.
        for steps in ((app.instrument, mcp_evals.init), (mcp_evals.init, app.instrument)):
            child = multiprocessing.get_context("fork").Process(target=work, args=steps)
            child.start()
            child.join()
    """)
    traces = project.here.json("traces")["traces"][::-1]
    assert [(one["name"], one["tokens"], one["cost_usd"]) for one in traces] == [
        (way, TOKENS, COSTS[way]) for way in WAYS
    ] * 2
    outputs = [json.loads(row[0]) for row in project.sql("SELECT output FROM spans WHERE kind = 'model'")]
    assert [[[call["name"], call["arguments"]] for call in one["tool_calls"]] for one in outputs] == [
        ASKED
    ] * 14
    assert project.sql("SELECT count(*) FROM spans WHERE attributes LIKE '%instrumentation.%'") == [(14,)]


@pytest.mark.parametrize("library", ["openinference"])
def test_a_stream_that_is_left_early_counts_once(project, app):
    project.python("""
        import app, mcp_evals
        app.trace.set_tracer_provider(app.TracerProvider())
        app.instrument()
        mcp_evals.init()
        with mcp_evals.span("request"), app.claude.messages.stream(**app.message) as stream:
            next(stream.text_stream)
    """)
    assert project.sql("SELECT count(*) FROM spans WHERE kind = 'model'") == [(1,)]
    (trace,) = project.here.json("traces")["traces"]
    assert (trace["cost_usd"], trace["tokens_is_lower_bound"]) == (None, True)


@libraries
def test_their_spans_alone_give_what_metering_does(project, app, library):
    """Their provider is not the global one, and its sampler drops every span."""
    done = project.python("""
        import json, os, app, mcp_evals
        from mcp_evals import Case, Eval, Score, scorers
        from opentelemetry.sdk.trace.sampling import ALWAYS_OFF
        app.trace.set_tracer_provider(app.TracerProvider())
        app.instrument(app.TracerProvider(ALWAYS_OFF))
        tools = {tool.name: lambda tool=tool: tool.invoke({"order": "zebra"}) for tool in (app.refund, app.cancel)}

        def task(way):
            (app.WAYS | tools)[way]()
            return "Done."

        def seen(trace):
            calls = [[call.name, call.arguments] for call in trace.tool_calls]
            names = [span.name for span in trace.spans if span.kind == "model" and "otel.scope.name" in span.attributes]
            return Score(1, json.dumps([bool(names), trace.tokens, trace.cost_usd, len(trace.model_calls), calls]))

        definition = Eval("e", data=[Case(way) for way in app.WAYS | tools], task=task, scorers=[seen, scorers.forbidden_tools("refund")])
        for metering in ("true", "false"):
            os.environ["MCP_EVALS_METERING"] = metering
            print(mcp_evals.run(definition).id)
    """)
    for run, is_from_spans in zip(done.stdout.split(), (False, True), strict=True):
        scores = {way: case["trials"][0]["scores"] for way, case in project.cases(run).items()}
        seen = {way: json.loads(one["seen"]["reason"]) for way, one in scores.items()}
        assert [seen[way] for way in WAYS] == [[is_from_spans, TOKENS, COSTS[way], 1, ASKED] for way in WAYS]
        # OpenInference leaves out the name of a sole argument.
        assert seen["refund"][-1] == ([["refund", "zebra"]] if library == "openinference" else ASKED)
        assert seen["cancel"][-1] == [["cancel", {"order": "zebra"}]]
        passed = {way: one["forbidden_tools"]["value"] for way, one in scores.items()}
        assert passed == dict.fromkeys((*WAYS, "refund"), 0) | {"cancel": 1}


@libraries
def test_redaction_leaves_no_content_in_the_history_or_the_export(project, scripted, collector, app):
    said = Say("A zebra.", tools=ASKED)
    scripted.say(*[said] * 8, "A zebra.", Fail(400, "Too many zebras."))
    project.python(f"""
        import contextlib, app, mcp_evals, pydantic_ai
        from langchain_core.documents import Document
        from langchain_core.retrievers import BaseRetriever
        from opentelemetry.sdk.resources import Resource
        from pydantic_ai.models.openai import OpenAIChatModel
        from pydantic_ai.providers.openai import OpenAIProvider
        app.trace.set_tracer_provider(app.TracerProvider(resource=Resource.create({{"process.command_line": "ask zebra"}})))
        app.instrument()
        mcp_evals.init(redact=True, otlp_endpoint="{collector.url}")
        for way in app.WAYS.values():
            way()

        pydantic_ai.Agent.instrument_all()
        model = OpenAIChatModel("gpt-4o-mini", provider=OpenAIProvider(base_url=app.URL + "/v1"))
        pydantic_ai.Agent(model, instructions="Be a zebra.", tools=[app.refund.func]).run_sync("My zebra?")

        class Shelf(BaseRetriever):
            def _get_relevant_documents(self, query):
                return [Document("A zebra.", metadata={{"zebra": "zebra"}})]

        Shelf().invoke("zebra", {{"metadata": {{"animal": "zebra"}}, "tags": ["zebra"], "run_name": "find a zebra"}})
        app.refund.invoke({{"order": "zebra"}})
        for failing in (app.WAYS["chat"], lambda: app.refund.invoke({{"order": "no zebra"}})):
            with contextlib.suppress(ValueError, app.openai.BadRequestError):
                failing()

        app.trace.get_tracer("shop").start_span("feed the zebra", attributes={{"openinference.span.kind": "TOOL"}}).end()
        found = {{"gen_ai.retrieval.query.text": "zebra", "gen_ai.retrieval.documents": "zebra", "gen_ai.usage.note": "zebra"}}
        with mcp_evals.span("ours", attributes=found):
            current = app.trace.get_current_span()
            link = app.trace.Link(current.get_span_context(), {{"why": "zebra"}})
            other = app.trace.get_tracer("shop", attributes={{"of": "zebra"}}).start_span("zebra", attributes=found, links=[link])
            for span in (current, other):
                span.set_attribute("note", "zebra")
                span.add_event("zebra", {{"text": "zebra"}})
                span.record_exception(ValueError("zebra"))
                span.set_status(app.trace.StatusCode.ERROR, "zebra")
            other.end()
    """)
    stored = b"".join(path.read_bytes() for path in (project.root / ".mcp-evals").glob("history.db*"))
    assert MARKER.encode() not in stored + collector.bytes()
    assert len(collector.spans()) == project.sql("SELECT count(*) FROM spans")[0][0] > 25
    assert project.sql("SELECT sum(input_tokens + output_tokens) FROM spans") == [(9 * TOKENS,)]
    tools = project.sql(
        "SELECT attributes ->> '$.\"gen_ai.tool.name\"', error FROM spans WHERE kind = 'tool'"
    )
    assert tools == [("refund", None), ("refund", None), ("refund", "[redacted]"), ("TOOL", None)]
