"""Calls that release 3fefb12 recorded. Run with that release first on the path, it writes released_cache.json."""

import json
import os
import sqlite3
import tempfile
from pathlib import Path

import httpx

import mcp_evals
from mcp_evals import llm

FIXTURE = Path(__file__).with_name("released_cache.json")
GUARDRAIL = {"X-Amzn-Bedrock-GuardrailIdentifier": "rail"}
MESSAGES = [{"role": "user", "content": "hi"}]
PORT = 47311


def answer(request):
    body = json.loads(request.content)
    usage = {"input_tokens": 10, "output_tokens": 2}
    reply = {"content": [{"text": "hello"}], "usage": usage, "tools": body.get("tools")}
    if "X-Amzn-Bedrock-GuardrailIdentifier" in request.headers:
        reply |= {"content": [{"text": "BLOCKED"}], "amazon-bedrock-guardrailAction": "INTERVENED"}
    return httpx.Response(200, json=reply)


def post(path="/v1/messages?beta=true", headers=None, **more):
    with httpx.Client(transport=httpx.MockTransport(answer)) as client:
        body = {"model": "claude-haiku-4-5", "messages": MESSAGES, **more}
        reply = client.post(
            "https://model.example" + path, json=body, headers={"anthropic-version": "1"} | (headers or {})
        )
        return reply.raise_for_status().json()["content"][0]["text"]


def with_token(token):
    return post(tools=[{"type": "mcp", "authorization": token}])


def with_schema(*fields):
    schema = {"json_schema": {"schema": {"properties": {name: {} for name in fields}}}}
    return llm.complete(
        "hi", model="gpt-4o-mini", api_base=f"http://127.0.0.1:{PORT}/v1", response_format=schema
    )


WAYS = {
    "plain": post,
    "invoke": lambda: post("/model/claude-haiku-4-5/invoke"),
    "guarded": lambda: post("/model/claude-haiku-4-5/invoke", GUARDRAIL),
    "token": lambda: with_token("granted-on-monday"),
    "schema": lambda: with_schema("reason", "score"),
}


def run(ways, **options):
    cases = [mcp_evals.Case(name, id=name) for name in ways]
    definition = mcp_evals.Eval("e", data=cases, task=lambda name: ways[name](), scorers=[lambda: True])
    return mcp_evals.run(definition, **options)


if __name__ == "__main__":
    from tests.support.scripted import Scripted

    with tempfile.TemporaryDirectory() as folder, Scripted(PORT):
        os.chdir(folder)
        os.environ["OPENAI_API_KEY"] = "none"
        run(WAYS, replay=True)
        rows = sqlite3.connect(".mcp-evals/cache.db").execute("SELECT * FROM entries").fetchall()
        refreshed = {"token": lambda: with_token("granted-on-friday")}
        error = mcp_evals.results(run(refreshed, replay_only=True).id).cases[0].trials[0].error
        (warning,) = run(refreshed, replay=True).warnings
    FIXTURE.write_text(json.dumps({"entries": rows, "error": error, "warning": warning}, indent=1) + "\n")
