import json
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, File, tasks
from mcp_evals.support.errors import HarnessError
from tests.support.environments import Environment

HOSTILE = 'He said "hi"\\\n{{input}} ${SHOP_KEY} é/?&'

FASTAPI = """
from fastapi import FastAPI, Header, HTTPException
from pydantic import BaseModel

app = FastAPI()

class Question(BaseModel):
    text: str

@app.post("/ask")
def ask(question: Question, authorization: str = Header()):
    if authorization != "Bearer shop-0123456789":
        raise HTTPException(401, "wrong key")
    if question.text == "down":
        raise HTTPException(503, f"no database for {authorization}")
    return {"data": {"answer": question.text.upper()}}
"""


class Endpoint(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.server.reply is None:
            self.server.hung_up.append(self.rfile.read(1) == b"")
            return self.server.ended.set()
        status, headers, text = self.server.reply
        echo = json.dumps(
            {"path": self.path, "body": json.loads(body or "null"), "headers": dict(self.headers)}
        )
        self.send_response(status)
        for name, value in ({"Content-Type": "application/json"} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        return self.wfile.write((echo if text is None else text).encode())

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Endpoint) as serving:
        serving.reply, serving.hung_up, serving.ended = (200, {}, None), [], threading.Event()
        serving.url = f"http://127.0.0.1:{serving.server_port}"
        threading.Thread(target=serving.serve_forever, args=(0.01,), daemon=True).start()
        yield serving
        serving.shutdown()


def test_a_fastapi_endpoint_is_evaluated_and_its_key_is_stored_nowhere(project):
    Environment(project.root / ".venv")
    project.write("api.py", FASTAPI)
    project.write(".env", "SHOP_PASS=shop-0123456789")
    with socket.create_server(("127.0.0.1", 0)) as listening:
        project.write_eval(
            f"""
            from mcp_evals import tasks
            ask = tasks.http("http://127.0.0.1:{listening.getsockname()[1]}/ask", body={{"text": "{{{{input}}}}"}},
                             headers={{"Authorization": "Bearer ${{SHOP_PASS}}"}}, output="data.answer")
            Eval("api", data=[Case('a "b"', 'A "B"'), Case("down", ""), Case(7, "")], task=ask, scorers=[scorers.exact_match()])
            """
        )
        serve = [
            sys.executable,
            "-m",
            "uvicorn",
            "api:app",
            "--fd",
            str(listening.fileno()),
            "--log-level=error",
        ]
        with subprocess.Popen(serve, pass_fds=[listening.fileno()]) as api:
            try:
                run = project.run(code=3)
            finally:
                api.kill()
    assert (run["cases"]["passed"], run["cost_usd"]) == (1, None)
    cases = project.cases()
    assert 'HTTP 503 Service Unavailable: {"detail":"no database for' in cases["down"]["trials"][0]["error"]
    assert "HTTP 422" in cases[7]["trials"][0]["error"]
    stored = [path for path in (project.root / ".mcp-evals").rglob("*") if path.is_file()]
    assert not any(b"shop-0123456789" in path.read_bytes() for path in stored)


@pytest.mark.parametrize(
    ("body", "input", "sent"),
    [
        (None, {"q": 1}, {"q": 1}),
        ({"q": "{{input}}", "n": 3}, HOSTILE, {"q": HOSTILE, "n": 3}),
        (
            {"turns": [{"say": "Q: {{ input.text }}"}]},
            {"text": HOSTILE},
            {"turns": [{"say": f"Q: {HOSTILE}"}]},
        ),
        ({"ids": "{{input.ids}}", "plan": "{{metadata.plan}}"}, {"ids": [1]}, {"ids": [1], "plan": "pro"}),
        ('{"q": "{{input}}"}', HOSTILE, {"q": HOSTILE}),
        (lambda question: {"q": question}, HOSTILE, {"q": HOSTILE}),
        (lambda input, metadata: [input, metadata], 1, [1, {"plan": "pro"}]),
    ],
)
def test_the_input_stays_data(server, body, input, sent):
    assert (
        tasks.http(server.url, body=body, output="body")(input, Case(input, metadata={"plan": "pro"})) == sent
    )


def test_a_file_is_sent_with_its_content_and_never_inside_text(server, tmp_path):
    (tmp_path / "a.txt").write_text("hi")
    given = [File(tmp_path / "a.txt"), b"%PDF-"]
    for body in (None, lambda input: input):
        assert tasks.http(server.url, body=body, output="body")(given) == [
            {"name": "a.txt", "media_type": "text/plain", "size": 2, "base64": "aGk="},
            {"media_type": "application/pdf", "size": 5, "base64": "JVBERi0="},
        ]
    for task in (tasks.http(server.url, body="See {{input}}"), tasks.http(server.url + "/{{input}}")):
        with pytest.raises(HarnessError, match="holds a file"):
            task(given)
    with pytest.raises(HarnessError, match="Only the hash"):
        tasks.http(server.url)(given[0].stored_form())


def test_an_input_in_the_url_is_escaped_and_names_no_variable(server, monkeypatch):
    monkeypatch.setenv("SHOP_KEY", "hidden")
    monkeypatch.setenv("SHOP_URL", server.url)
    reply = tasks.http("${SHOP_URL}/find?q={{input}}", method="GET")("${SHOP_KEY} é/&")
    assert (reply["path"], reply["body"]) == ("/find?q=%24%7BSHOP_KEY%7D%20%C3%A9%2F%26", None)


@pytest.mark.parametrize("headers", [{"X-User": "{{input}}"}, lambda input: {"X-User": input}])
def test_an_input_in_a_header_names_no_variable_and_adds_no_header(server, monkeypatch, headers):
    monkeypatch.setenv("SHOP_KEY", "hidden")
    task = tasks.http(server.url, headers=headers, output="headers.X-User")
    assert task("${SHOP_KEY}") == "${SHOP_KEY}"
    with pytest.raises(EvalsError, match="line break"):
        task("a\r\nX-Admin: 1")


EVENTS = {"Content-Type": "text/event-stream"}


@pytest.mark.parametrize(
    ("reply", "output", "answer"),
    [
        ((200, {}, '{"a": [{"b": null}]}'), "a[0].b", None),
        ((201, {}, '[{"b": 2}]'), "0.b", 2),
        ((200, {}, '{"a": 1}'), lambda reply: reply["a"] + 1, 2),
        ((200, {"Content-Type": "text/plain"}, "007"), None, "007"),
        ((200, EVENTS, 'data: {"t": "a"}\n\ndata: {}\n\ndata: {"t": " b"}\n\ndata: [DONE]\n\n'), "t", "a b"),
        ((200, EVENTS, 'data: {"t": "a"}\n\ndata: {"t": "b"}\n'), "t", "ab"),
    ],
)
def test_the_answer_is_picked_from_the_reply(server, reply, output, answer):
    server.reply = reply
    assert tasks.http(server.url, output=output)("x") == answer


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((500, {}, "Traceback"), "HTTP 500 Internal Server Error: Traceback"),
        ((307, {"Location": "/ask/"}, ""), "to /ask/. Redirects are not followed"),
        ((200, {}, '{"other": 1}'), "has no 'answer'.*other"),
        ((200, {"Content-Type": "text/html"}, "<html>"), "not JSON: <html>"),
        ((200, {"Content-Length": "99"}, '{"answer": 1}'), "broke off"),
        ((200, EVENTS, 'data: {"answer": "a"}\n\ndata: {"error": "overloaded"}\n\n'), "overloaded"),
        ((200, EVENTS, 'data: {"answer": "Hel"}\n\ndata: {"answer": "l'), "broke off inside an event"),
    ],
)
def test_a_reply_that_cannot_be_read_is_an_error(server, reply, message):
    server.reply = reply
    with pytest.raises(EvalsError, match=message):
        tasks.http(server.url, output="answer")("x")


def test_a_missing_key_or_server_is_not_the_task_s_failure(server):
    with pytest.raises(HarnessError, match="X-Key needs the variable NOT_SET"):
        tasks.http(server.url, headers={"X-Key": "$NOT_SET"})("x")
    with socket.socket() as closed, pytest.raises(HarnessError, match="Check that it is running"):
        closed.bind(("127.0.0.1", 0))
        tasks.http(f"http://127.0.0.1:{closed.getsockname()[1]}")("x")


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("localhost:8000", {}, "starts with http"),
        ("http://localhost", {"body": {"a": "{{expected}}"}}, "only the input and metadata"),
        ("http://localhost", {"body": '{"a": {{input}}}'}, "never pasted"),
        ("http://localhost", {"output": 3}, "output must be a path"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(url, options, message):
    with pytest.raises(EvalsError, match=message):
        tasks.http(url, **options)


def evaluated(server, **options):
    cases = [Case(number) for number in range(4)]
    definition = Eval(
        "api", data=cases, task=tasks.http(server.url), scorers=[lambda output: True], concurrency=1
    )
    return mcp_evals.run(definition, **options)


@pytest.mark.parametrize(
    ("reply", "cost"),
    [
        ({"cost_usd": 0.5}, 2.0),
        ({"model": "gpt-4o-mini", "usage": {"prompt_tokens": 1_000_000, "completion_tokens": 0}}, 0.6),
        ({"usage": {"input_tokens": 10, "output_tokens": 1}}, None),
        ({"cost_usd": "free"}, None),
    ],
)
def test_the_cost_is_unknown_unless_the_reply_reports_it(project, server, reply, cost):
    server.reply = (200, {}, json.dumps(reply))
    assert evaluated(server).cost_usd == (cost and pytest.approx(cost))


def test_a_reported_cost_is_held_to_the_budget(project, server):
    server.reply = (200, {}, '{"cost_usd": 0.5}')
    assert evaluated(server, max_cost=1).cost_usd == 1


def test_a_timeout_hangs_up(project, server):
    server.reply = None
    assert evaluated(server, timeout=0.5, limit=1).cases.errored == 1
    assert server.ended.wait(30)
    assert server.hung_up == [True]
