"""An outage is known by what happened, and not by the words of an error."""

import json
import socket
import urllib.error

import httpx
import openai
import pytest
import requests

from mcp_evals.core.outages import is_outage
from tests.support.scripted import Fail, Say

REQUEST = httpx.Request("GET", "http://127.0.0.1/")


def caused_by(cause):
    error = ValueError("no answer")
    error.__context__ = cause
    return error


def with_status(status):
    return httpx.HTTPStatusError("", request=REQUEST, response=httpx.Response(status))


def of_botocore(status):
    error = Exception()
    error.response = {"ResponseMetadata": {"HTTPStatusCode": status}}
    return error


@pytest.mark.parametrize(
    "error",
    [
        *(ConnectionRefusedError(), TimeoutError(), socket.gaierror(), urllib.error.URLError("down")),
        *(httpx.ReadTimeout(""), requests.ConnectionError(), openai.APITimeoutError(REQUEST)),
        *(with_status(408), with_status(429), with_status(529), of_botocore(503)),
        *(caused_by(caused_by(httpx.ConnectError(""))), ExceptionGroup("", [KeyError(), with_status(500)])),
    ],
)
def test_a_failing_service_is_an_outage(error):
    assert is_outage(error)


@pytest.mark.parametrize(
    "error",
    [
        *(KeyError("timeout"), ValueError("rate limit 429"), FileNotFoundError(), SystemExit(500)),
        *(with_status(400), of_botocore(403), urllib.error.HTTPError("", 404, "timeout", {}, None)),
        *(httpx.UnsupportedProtocol(""), type("APIConnectionError", (Exception,), {})()),
    ],
)
def test_a_fault_of_the_task_is_none(error):
    assert not is_outage(error)


APP = """
import asyncio, time, httpx
from mcp_evals import llm, tasks

def chat(text):
    return {{"model": "gpt-4o-mini", "messages": [{{"role": "user", "content": text}}]}}

def ask(text):
    return httpx.post("{url}/v1/chat/completions", json=chat(text), timeout=30).json()

def own(text):
    try:
        return llm.complete(text, model="openai/gpt-4o-mini", api_base="{url}/v1")
    except Exception:
        return None

STEPS = {{
    "own bug": lambda: {{}}["timeout"],
    "unchecked 503": lambda: ask("down")["choices"],
    "unchecked 400": lambda: ask("bad")["choices"],
    "bug after a retry": lambda: (ask("down"), ask("fine")["nothing"]),
    "llm 503": lambda: own("down").upper(),
    "llm 400": lambda: own("bad").upper(),
    "http 503": lambda: tasks.http("{url}/v1/chat/completions")(chat("down")),
    "http 400": lambda: tasks.http("{url}/v1/chat/completions")(chat("bad")),
    "slow code": lambda: (ask("down"), time.sleep(30)),
    "slow model": lambda: ask("slow"),
    "slow llm": lambda: own("slow"),
    "slow http": lambda: httpx.get("{silent}", timeout=30),
}}

def answer(step):
    return STEPS[step]()

async def answer_async(step):
    await (httpx.AsyncClient(timeout=30).get("{silent}") if step == "slow http" else asyncio.sleep(30))
"""


def outages(project, run):
    rows = project.sql("SELECT input, marks, status FROM cases WHERE run_id = ?", run["id"])
    assert {status for _, _, status in rows} == {"errored"}
    return {json.loads(step) for step, marks, _ in rows if json.loads(marks).get("outage")}


def test_cases_are_marked_by_what_happened(project, scripted):
    replies = {"down": Fail(503), "bad": Fail(400, "timeout"), "fine": "ok", "slow": Say("ok", delay_s=30)}
    scripted.say(lambda body: replies[body["messages"][0]["content"]])
    project.write("mcp-evals.toml", "max_retries = 0")
    project.write_eval("""
        import app
        shared = dict(scorers=[scorers.exact_match()], timeout=4, concurrency=12)
        Eval("e", data=[Case(step, "") for step in app.STEPS], task=app.answer, **shared)
        Eval("a", data=[Case("slow http", ""), Case("slow code", "")], task=app.answer_async, **shared)
    """)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        project.write(
            "app.py", APP.format(url=scripted.url, silent=f"http://127.0.0.1:{silent.getsockname()[1]}")
        )
        run = project.run("e", code=3)
        assert outages(project, project.run("a", code=3)) == {"slow http"}
    down = {"unchecked 503", "llm 503", "http 503", "slow model", "slow llm", "slow http"}
    assert outages(project, run) == down
    assert outages(project, project.run("--rescore", run["id"], code=3)) == down
