import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from mcp_evals.tracing.exporting import exporters_from_environment


def spans_by_name(project):
    traces = [project.json("traces", one["id"]) for one in project.json("traces")["traces"]]
    return {span["name"]: span for trace in traces for span in trace["spans"]}


@pytest.mark.quick
def test_every_form_of_span_is_stored_at_exit(project):
    project.python("""
        import asyncio, contextlib, mcp_evals
        from mcp_evals import current_session, current_span, current_trace, set_tags, signal, signals, span, wrap
        mcp_evals.init(flush_interval=3600)

        @span
        def plain(text): return text.upper()
        @span("later")
        async def later(a, b=2): return a + b
        @span
        def pieces(): yield from "ab"
        @span
        async def async_pieces(): yield "c"
        @wrap
        def weather(city): raise KeyError(city)

        async def inner():
            async with span("block"):
                return await later(1), [piece async for piece in async_pieces()]

        with span("outer", session_id="s1", session_name="Chat", tags={"plan": "pro"}, attributes={"n": 1}, input="hi") as outer:
            assert (current_span(), current_trace(), current_session()) == (outer, outer.trace_id, "s1")
            assert (plain("x"), asyncio.run(inner())) == ("X", (3, ["c"]))
            assert [current_span() for _ in pieces()] == [outer, outer]
            with contextlib.suppress(KeyError):
                weather("Oslo")
            set_tags(["beta"], trace=True)
            set_tags({"region": "eu"}, session=True)
            signal("resolved", True)
            signal("stars", 4, session=True)
            outer.set_output({"done": True})
        assert (current_span(), signals(span=outer), signals(session="s1")) == (None, {"resolved": True}, {"stars": 4})
        with span("last"): pass
    """)
    spans = spans_by_name(project)
    assert {name: (span.get("input"), span.get("output")) for name, span in spans.items()} == {
        "outer": ("hi", {"done": True}),
        "plain": ("x", "X"),
        "block": (None, None),
        "later": ({"a": 1}, 3),
        "pieces": ({}, "ab"),
        "async_pieces": ({}, "c"),
        "execute_tool weather": ({"city": "Oslo"}, None),
        "last": (None, None),
    }
    assert (spans["later"]["parent_id"], spans["later"]["session_id"]) == (spans["block"]["id"], "s1")
    assert (spans["execute_tool weather"]["kind"], spans["execute_tool weather"]["error"]) == (
        "tool",
        "KeyError: 'Oslo'",
    )
    assert spans["plain"]["attributes"]["code.function.name"] == "plain"
    (trace,) = project.json("traces", "--tag", "region=eu", "--signal", "resolved=true", "--session", "s1")[
        "traces"
    ]
    assert (trace["tags"], trace["signals"]) == (
        {"plan": "pro", "beta": "", "region": "eu"},
        {"resolved": True, "stars": 4},
    )


def test_redaction_keeps_content_out_and_code_location_can_be_off(project):
    project.python("""
        import mcp_evals
        mcp_evals.init(redact=True, code_location=False)
        with mcp_evals.span("a", input="private") as span:
            span.set_output("private")
            span.set_error(ValueError("private"))
            mcp_evals.online_eval("c", output="private", expected="x", scorers=[mcp_evals.scorers.exact_match()], wait=True)
        mcp_evals.init(redact=lambda value: value.replace("private", "***"))
        with mcp_evals.span("b", input="a private word"): pass
    """)
    spans = spans_by_name(project)
    assert (spans["a"]["input"], spans["a"].get("attributes"), spans["b"]["input"]) == (
        "[redacted]",
        {"error.type": "ValueError"},
        "a *** word",
    )
    assert b"private" not in (project.root / ".mcp-evals/history.db").read_bytes()


def test_the_application_s_provider_is_joined(project):
    project.python("""
        import mcp_evals
        from opentelemetry import trace
        from opentelemetry.sdk.trace import TracerProvider, export
        from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
        mcp_evals.init()
        theirs, provider = InMemorySpanExporter(), TracerProvider()
        provider.add_span_processor(export.SimpleSpanProcessor(theirs))
        trace.set_tracer_provider(provider)
        tracer = trace.get_tracer("app")
        with tracer.start_as_current_span("request"), mcp_evals.span("ours"):
            usage = {"gen_ai.operation.name": "chat", "gen_ai.request.model": "gpt-4o-mini", "gen_ai.usage.input_tokens": 1000}
            tracer.start_span("instrumented", attributes=usage).end()
        assert trace.get_tracer_provider() is provider
        assert [span.name for span in theirs.get_finished_spans()] == ["instrumented", "ours", "request"]
    """)
    spans = spans_by_name(project)
    assert spans["ours"]["parent_id"] == spans["request"]["id"]
    assert (spans["instrumented"]["kind"], spans["instrumented"]["cost_usd"]) == (
        "model",
        pytest.approx(0.00015),
    )


def test_spans_reach_an_otlp_receiver(project, scripted, collector):
    scripted.say("Hello")
    project.python(f"""
        import mcp_evals
        mcp_evals.init(otlp_endpoint="{collector.url}", otlp_headers={{"x-team": "a"}})
        with mcp_evals.span("outer"):
            mcp_evals.llm.complete("Hi", **{scripted.endpoint()})
    """)
    assert {(sent.path, sent.headers["x-team"]) for sent in collector.received} == {("/v1/traces", "a")}
    chat, outer = collector.spans()
    attributes = {item.key: item.value for item in chat.attributes}
    assert (chat.parent_span_id, attributes["gen_ai.usage.output_tokens"].int_value) == (outer.span_id, 100)
    assert json.loads(attributes["gen_ai.output.messages"].string_value) == [
        {"role": "assistant", "parts": [{"type": "text", "content": "Hello"}]}
    ]


@pytest.mark.parametrize(
    ("variables", "exporter", "warning"),
    [
        ({}, "opentelemetry.exporter.otlp.proto.http.trace_exporter", ""),
        ({"OTEL_TRACES_EXPORTER": "none"}, None, ""),
        ({"OTEL_SDK_DISABLED": "true"}, None, ""),
        ({"OTEL_TRACES_EXPORTER": "console"}, "opentelemetry.sdk.trace.export", ""),
        ({"OTEL_TRACES_EXPORTER": "zipkin"}, None, "zipkin"),
        ({"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}, None, "opentelemetry-exporter-otlp-proto-grpc"),
        ({"OTEL_EXPORTER_OTLP_TRACES_PROTOCOL": "http/json"}, None, "http/json"),
    ],
)
def test_the_standard_variables_choose_the_exporter(
    scripted, monkeypatch, caplog, variables, exporter, warning
):
    monkeypatch.setitem(sys.modules, "opentelemetry.exporter.otlp.proto.grpc.trace_exporter", None)
    for name, value in {"OTEL_EXPORTER_OTLP_ENDPOINT": scripted.url, **variables}.items():
        monkeypatch.setenv(name, value)
    chosen = [type(one).__module__ for one in exporters_from_environment().values()]
    assert chosen == ([exporter] if exporter else [])
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


def test_tracing_needs_no_opentelemetry(project):
    done = project.python("""
        import sys
        sys.modules["opentelemetry"] = None
        import mcp_evals
        mcp_evals.init(otlp_endpoint="http://127.0.0.1:1")
        with mcp_evals.span("outer"):
            mcp_evals.wrap(lambda city: mcp_evals.prompt("p", "Hi"), name="weather")("Oslo")
    """)
    spans = spans_by_name(project)
    assert spans["execute_tool weather"]["parent_id"] == spans["outer"]["id"]
    assert list(spans["execute_tool weather"]["prompts"]) == ["p"]
    assert "not exported" in done.stderr and "opentelemetry-sdk" in done.stderr


@pytest.mark.parametrize("fault", ["locked", "unwritable", "buffer"])
def test_a_store_that_fails_is_a_counted_warning(project, fault):
    project.python("import mcp_evals\nwith mcp_evals.span('first'): pass")
    with closing(sqlite3.connect(project.root / ".mcp-evals/history.db", isolation_level=None)) as holder:
        holder.execute("BEGIN IMMEDIATE" if fault == "locked" else "SELECT 1")
        done = project.python(
            f"""
            import mcp_evals
            mcp_evals.init(flush_interval=3600, buffer_size={4 if fault == "buffer" else 1000})
            for n in range(100):
                with mcp_evals.span("s"): pass
            print(mcp_evals.flush()["spans"])
            """,
            env={"MCP_EVALS_STORE": "pyproject.toml/history.db"} if fault == "unwritable" else None,
        )
    dropped = int(done.stdout)
    assert dropped == 101 - project.sql("SELECT count(*) FROM spans")[0][0] > 0
    assert f"mcp-evals dropped {dropped} spans in all" in done.stderr
    assert "Traceback" not in done.stderr


def test_four_processes_and_their_forks_lose_no_span(project):
    script = project.write(
        "app.py",
        """
        import multiprocessing, mcp_evals

        def work():
            for _ in range(1000):
                with mcp_evals.span("s"): pass

        if __name__ == "__main__":
            work()
            child = multiprocessing.Process(target=work)
            child.start()
            child.join()
        """,
    )
    processes = [subprocess.Popen([sys.executable, script]) for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    assert project.sql("SELECT count(*) FROM spans") == [(8000,)]
