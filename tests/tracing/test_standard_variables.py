import json

import pytest

from mcp_evals.tracing.exporting import exporters_from_environment
from tests.support.scripted import Raw

OTHER_LIBRARY = """
import mcp_evals
mcp_evals.init(otlp_endpoint=URL, redact=REDACT)
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
trace.set_tracer_provider(TracerProvider())
trace.get_tracer("shop").start_span("first").end()
with mcp_evals.span("answer", input="a zebra"):
    mcp_evals.wrap(lambda order: "a zebra", name="refund")("a zebra")
    mcp_evals.llm.complete("a zebra", **ENDPOINT)
    found = {"openinference.span.kind": "RETRIEVER", "input.value": "a zebra", "retrieval.documents.0.document.content": "a zebra"}
    trace.get_tracer("shop").start_span("search", attributes=found).end()
"""


@pytest.mark.parametrize(
    ("capture", "redact", "stored"),
    [("false", False, "a zebra"), ("true", "lambda value: str(value).replace('zebra', 'horse')", "a horse")],
)
def test_content_stays_out_of_the_export(project, scripted, collector, capture, redact, stored):
    scripted.say("a zebra")
    project.python(
        f"URL, ENDPOINT, REDACT = {collector.url!r}, {scripted.endpoint()}, {redact}{OTHER_LIBRARY}",
        env={"OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT": capture},
    )
    assert len(collector.spans()) == 5 and b"zebra" not in collector.bytes()
    assert project.sql("SELECT input FROM spans WHERE name IN ('answer', 'search')") == [(f'"{stored}"',)] * 2
    assert ("zebra" in str(project.sql("SELECT * FROM spans"))) == (not redact)


def test_a_disabled_sdk_is_said_once(project):
    done = project.python(
        """
        import mcp_evals, opentelemetry.trace
        mcp_evals.init()
        for _ in range(3):
            with mcp_evals.span("s"): pass
        """,
        env={"OTEL_SDK_DISABLED": "true"},
    )
    (line,) = done.stderr.splitlines()
    assert "OTEL_SDK_DISABLED" in line


def test_calls_whose_traces_sampling_dropped_are_counted_and_named(project):
    done = project.python(
        """
        import json, random, mcp_evals, opentelemetry.trace
        random.seed(1)
        mcp_evals.init()
        ids = []
        for n in range(40):
            with mcp_evals.span("answer", input=n) as span:
                mcp_evals.signal("late", n < 12)
                mcp_evals.online_eval("c", output="", scorers=[{"fine": n >= 6}], wait=True)
            ids.append(span.id)
        for id in ids[:21]:
            mcp_evals.feedback(id, thumbs="up" if id == ids[20] else "down")
        print(json.dumps(ids[:20]))
        """,
        env={"OTEL_TRACES_SAMPLER": "parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG": "0.1"},
    )
    assert done.stderr.count("sampler") == 1
    kept = {id for (id,) in project.sql("SELECT id FROM spans")}
    lost = [id for id in json.loads(done.stdout) if id not in kept]
    assert 10 < len(lost) < 20
    assert sorted(project.here.json("traces", "--feedback", "down")["not_kept_ids"]) == sorted(lost)
    for wanted, count in ((("--signal", "late=true"), 12), (("--score", "fine"), 6)):
        listed = project.here.json("traces", *wanted)
        assert len(listed["traces"]) + listed["not_kept"] == count
    project.write_eval(
        'Eval("e", data=Dataset.from_traces(feedback="down"), task=str, scorers=[lambda output: 1])'
    )
    for words in (
        ("traces", "--feedback", "down"),
        ("traces", "--feedback", "down", "--export", "c.jsonl"),
        ("run",),
    ):
        shown = project.cli(*words)
        assert f"{len(lost)} calls" in shown.stdout + shown.stderr and lost[-1] in shown.stdout + shown.stderr


def test_a_backtest_with_no_case_left_names_what_was_not_kept(project):
    project.python("import mcp_evals; mcp_evals.feedback('chatcmpl-7', thumbs='down')")
    project.write_eval(
        'Eval("e", data=Dataset.from_traces(feedback="down"), task=str, scorers=[lambda output: 1])'
    )
    assert "chatcmpl-7" in project.text("run", code=2)


def test_a_child_of_multiprocessing_exports_its_cached_tokens_in_batches(project, scripted, collector):
    usage = {"prompt_tokens": 1000, "completion_tokens": 1, "prompt_tokens_details": {"cached_tokens": 600}}
    scripted.say(Raw({"choices": [{"message": {"content": "Hi"}}], "usage": usage}))
    project.python(
        f"""
        import multiprocessing, mcp_evals
        mcp_evals.init()

        def work():
            with mcp_evals.span("child"):
                mcp_evals.llm.complete("Hi", **{scripted.endpoint()})

        child = multiprocessing.get_context("fork").Process(target=work)
        child.start()
        child.join()
        """,
        env={
            "OTEL_EXPORTER_OTLP_ENDPOINT": collector.url,
            "OTEL_BSP_SCHEDULE_DELAY": "3600000",
            "OTEL_BSP_MAX_EXPORT_BATCH_SIZE": "1",
        },
    )
    chat, child = collector.spans()
    counts = {item.key: item.value.int_value for item in chat.attributes}
    assert (counts["gen_ai.usage.cache_read.input_tokens"], child.name, len(collector.received)) == (
        600,
        "child",
        2,
    )


@pytest.mark.parametrize("variable", ["OTEL_EXPORTER_OTLP_TIMEOUT", "OTEL_EXPORTER_OTLP_TRACES_TIMEOUT"])
def test_the_timeout_is_left_to_the_sdk(collector, monkeypatch, variable):
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.url)
    monkeypatch.setenv(variable, "42")
    assert exporters_from_environment()["otlp"]._client._timeout == 42
