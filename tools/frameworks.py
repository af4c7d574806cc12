"""Checks metering, replay and `scaffold` on clients that are too heavy for CI, in environments of their own.

    python tools/frameworks.py [NAME ...] [--environments FOLDER]

Each application is unchanged, and its environment has no mcp-evals. Against a scripted server, it must show
the server's token totals, rerun with no request and no key, and stop at a cap. For each project in
tests/support/framework_projects.py, `scaffold` and then `run` must score rightly and report the cost. After
installing, the script runs in a network namespace that has only loopback, so it needs Linux.
"""

import argparse
import fcntl
import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.support import applications  # noqa: E402
from tests.support.framework_projects import SAMPLES, check_first_result  # noqa: E402
from tests.support.scripted import NUMBERED, Say, Scripted  # noqa: E402
from tests.support.wires import TOKENS  # noqa: E402

_SET_INTERFACE_FLAGS, _UP = 0x8914, 0x1
ENVIRONMENTS = {
    "frameworks": [
        *("langchain-openai", "langchain-anthropic", "pydantic-ai-slim[openai,anthropic,google]"),
        *("openai-agents", "dspy", "aiohttp", "langchain", "langgraph", "smolagents"),
        *("llama-index-core", "llama-index-llms-openai", "django", "djangorestframework"),
    ],
    "old": ["openai<2", "urllib3<2", "requests", "boto3", "aiohttp<3.11", "opentelemetry-sdk<1.21"],
}

LANGCHAIN = """
from langchain_anthropic import ChatAnthropic
from langchain_openai import ChatOpenAI
MODELS = {
    "openai": ChatOpenAI(model="gpt-4o-mini", base_url=URL + "/v1"),
    "responses": ChatOpenAI(model="gpt-4o-mini", base_url=URL + "/v1", use_responses_api=True),
    "anthropic": ChatAnthropic(model="claude-haiku-4-5", base_url=URL),
}
def ways(name, model):
    async def invoke_async(text): return str((await model.ainvoke(text)).text)
    async def stream_async(text): return "".join([chunk.text async for chunk in model.astream(text)])
    return {
        name: lambda text: str(model.invoke(text).text),
        f"{name} stream": lambda text: "".join(chunk.text for chunk in model.stream(text)),
        f"{name} batch": lambda text: [str(reply.text) for reply in model.batch([text + "1", text + "2"])],
        f"{name} async": invoke_async, f"{name} stream async": stream_async,
    }
WAYS = {way: call for name, model in MODELS.items() for way, call in ways(name, model).items()}
"""
PYDANTIC_AI = """
import os
os.environ |= {"OPENAI_BASE_URL": URL + "/v1", "ANTHROPIC_BASE_URL": URL, "GOOGLE_GEMINI_BASE_URL": URL}
from pydantic_ai import Agent
def look_up(order: str) -> str: return "shipped"
def ways(model):
    def agent(): return Agent(model, tools=[look_up])
    async def run(text): return (await agent().run(text)).output
    async def read(context, events):
        async for _ in events: pass
    async def stream(text): return (await agent().run(text, event_stream_handler=read)).output
    def run_sync(text): return agent().run_sync(text).output
    return {f"{model} sync": run_sync, model: run, f"{model} stream": stream}
MODELS = ["openai-chat:gpt-4o-mini", "openai-responses:gpt-4o-mini", "anthropic:claude-haiku-4-5"]
WAYS = {way: call for model in [*MODELS, "google:gemini-2.5-flash"] for way, call in ways(model).items()}
"""
AGENTS = """
import os
os.environ["OPENAI_BASE_URL"] = URL + "/v1"
from agents import Agent, Runner, function_tool
@function_tool
def look_up(order: str) -> str: return "shipped"
agent = Agent(name="support", model="gpt-4o-mini", tools=[look_up])
async def run(text): return (await Runner.run(agent, text)).final_output
async def streamed(text):
    result = Runner.run_streamed(agent, text)
    async for _ in result.stream_events(): pass
    return result.final_output
WAYS = {"run": run, "run_streamed": streamed}
"""
AGENTS_SYNC = (
    AGENTS + 'WAYS = {f"run_sync {n}": lambda q: Runner.run_sync(agent, q).final_output for n in "12"}'
)
DSPY = """
import dspy
MODELS = {"openai/gpt-4o-mini": URL + "/v1", "anthropic/claude-haiku-4-5": URL}
def ways(name, base):
    model = dspy.LM(name, api_base=base, cache=False, num_retries=0)
    async def call_async(text): return await model.acall(text)
    return {name: model, f"{name} async": call_async}
WAYS = {way: call for name, base in MODELS.items() for way, call in ways(name, base).items()}
"""
PLAIN_HTTP = """
import aiohttp, requests, mcp_evals
def ask(text):
    return {"model": "gpt-4o-mini", "messages": [{"role": "user", "content": text}], "stream": True}
async def with_aiohttp(text):
    async with aiohttp.ClientSession() as session:
        async with session.post(URL + "/v1/chat/completions", json=ask(text)) as reply:
            return [line.decode() async for line in reply.content]
@mcp_evals.span
def with_requests(text):
    reply = requests.post(URL + "/v1/chat/completions", json=ask(text), stream=True)
    return [line.decode() for line in reply.iter_lines()]
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
trace.set_tracer_provider(TracerProvider())
WAYS = {"aiohttp": with_aiohttp, "requests": with_requests}
"""
# An agent must also be seen to call its tool, with no instrumentation.
SEES_THE_TOOL = """
def sees_the_tool(trace):
    return [(call.name, call.arguments) for call in trace.tool_calls if "shipped" in str(call.result)] == [
        ("look_up", {"order": "A-1"})
    ]
"""


class Application(NamedTuple):
    environment: str
    source: str
    has_tool: bool = False


APPLICATIONS = {
    "langchain": Application("frameworks", LANGCHAIN),
    "pydantic-ai": Application("frameworks", PYDANTIC_AI, has_tool=True),
    "agents": Application("frameworks", AGENTS, has_tool=True),
    "agents-sync": Application("frameworks", AGENTS_SYNC, has_tool=True),
    "dspy": Application("frameworks", DSPY),
    "openai-1": Application("old", applications.OPENAI),
    "bedrock-urllib3-1": Application("old", applications.BEDROCK),
    "older-http": Application("old", PLAIN_HTTP),
}
NAMES = [*APPLICATIONS, *SAMPLES]


def environment_of(name: str) -> str:
    return APPLICATIONS[name].environment if name in APPLICATIONS else "frameworks"


def answer(body: dict) -> Say | str:
    """A model that calls the tool once, if it is offered one."""
    wants_tool = body.get("tools") and "shipped" not in json.dumps(body)
    return Say("", [("look_up", {"order": "A-1"})]) if wants_tool else NUMBERED


def run_command(python: Path, folder: Path, *words: str, keys: dict = applications.KEYS) -> dict:
    variables = {"PATH": os.environ["PATH"], "HOME": str(folder), "MCP_EVALS_PYTHON": str(python)}
    done = subprocess.run(
        [sys.executable, "-m", "mcp_evals", *words, "--json"],
        cwd=folder,
        env=variables | applications.OFFLINE | keys,
        capture_output=True,
        text=True,
    )
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def check_scaffold(name: str, python: Path, folder: Path, server: Scripted) -> str:
    # The eval itself must keep the Agents SDK from exporting. Its endpoint is out of reach here in any case.
    keys = {"OPENAI_BASE_URL": server.url + "/v1", "OPENAI_AGENTS_DISABLE_TRACING": "0"}
    command = partial(run_command, python, folder, keys=applications.KEYS | keys)
    made, run = check_first_result(SAMPLES[name], folder, server, command)
    return f"{made['path']} ({made['kind']}), {len(server.requests)} calls, ${run['cost_usd']:.5f}"


def check(name: str, python: Path, folder: Path, server: Scripted) -> str:
    application, command = APPLICATIONS[name], partial(run_command, python, folder)

    def outputs() -> dict:
        return {case["id"]: case["trials"][0]["output"] for case in command("results")["cases"]}

    evaluation = applications.EVAL
    if application.has_tool:
        evaluation = SEES_THE_TOOL + evaluation.replace("scorers=[", "scorers=[sees_the_tool, ")
    (folder / "pyproject.toml").write_text('[project]\nname = "app"\nversion = "0"\n')
    (folder / "app.py").write_text(f"URL = {server.url!r}\n{application.source}")
    (folder / "app_eval.py").write_text(evaluation)

    (paid,) = command("run", "--replay")["runs"]
    calls, first = len(server.requests), outputs()
    assert paid["cases"]["passed"] == paid["cases"]["total"], paid["groups"]
    assert paid["tokens"] == calls * TOKENS and paid["cost_usd"] > 0, (calls, paid["usage"])
    (again,) = command("run", "--replay-only", keys={})["runs"]
    assert (len(server.requests), again["cached_calls"], outputs()) == (calls, calls, first), again["groups"]
    (capped,) = command("run", "--max-cost", "0.00001", "--concurrency", "1")["runs"]
    assert len(server.requests) == calls + 1 and "budget" in capped["message"], capped["message"]
    return f"{paid['cases']['total']} ways, {calls} calls, {paid['tokens']:,} tokens"


def install(folder: Path, names: set[str]) -> None:
    for name in names:
        if not (folder / name).exists():
            subprocess.check_call([sys.executable, "-m", "venv", folder / name])
            subprocess.check_call([folder / name / "bin/pip", "install", "-q", *ENVIRONMENTS[name]])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (default: all)")
    parser.add_argument("--environments", type=Path, help="keep them here, and use those that are there")
    parser.add_argument("--offline", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no application {min(unknown)}")
    names = arguments.names or NAMES
    if not arguments.offline:
        with tempfile.TemporaryDirectory() as scratch:
            folder = (arguments.environments or Path(scratch)).absolute()
            install(folder, set(map(environment_of, names)))
            unshare = ["unshare", "--net", *["--map-root-user"] * bool(os.geteuid())]
            return subprocess.call(
                [*unshare, sys.executable, __file__, *names, "--environments", folder, "--offline"]
            )
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SET_INTERFACE_FLAGS, struct.pack("16sH14x", b"lo", _UP))
    failures = 0
    for name in names:
        python = arguments.environments / environment_of(name) / "bin/python"
        with tempfile.TemporaryDirectory() as project, Scripted() as server:
            server.say(answer)
            try:
                checker = check_scaffold if name in SAMPLES else check
                print(f"{name}: {checker(name, python, Path(project), server)}", flush=True)
            except AssertionError as problem:
                failures += 1
                print(f"{name}: FAILED {problem}", flush=True)
    return failures


sys.exit(main())
