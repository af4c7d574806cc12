"""Prints the surface of the importable mcp_evals as JSON, having used it as a user or a client would."""

import asyncio
import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from mcp import Client, StdioServerParameters

from mcp_evals.cli.main import main
from tests.support.scripted import Scripted
from tools.surface.python_names import python_surface
from tools.surface.sample_project import lay_out
from tools.surface.snapshot import Surface, entry

COMMAND = [sys.executable, "-P", "-m", "mcp_evals"]
# These run in order, in the sample project. Add a line here when a release adds a JSON reply.
JSON_COMMANDS = (
    "run --list",
    "check",
    "run sessions --tag logs",
    "run shout --tag first --fail-under 0.9",
    "run shout --flag knobs.loud=true --baseline first --fail-on-regression --tag second",
    "compare first second",
    "results second",
    "results second --case a",
    "results second --by purpose",
    "results second --confusion",
    "results second --groups",
    "history",
    "export second -o export.json",
    "feedback --run second --case a --scorer short --score 0",
    "feedback --agreement",
    "traces",
    "traces {trace}",
    "prompts add greet --content Hello",
    "prompts promote greet 2",
    "prompts diff greet 1 2",
    "prompts",
    "scaffold shop.py:is_urgent",
    "init other",
    "results no-such-run",
    "run shout --sweep knobs.loud=false,true",
    "run graded",
    "run graded --flag knobs.loud=true",
    "compare",
    "results --held-out",
    "accept",
    "prefer first second --criterion Loud --judge-model openai/small",
    "transcripts logs",
    "clean --cache --yes",
)
# Each is a page, and JSON under /api.
PAGES = (
    "/evals",
    "/runs",
    "/runs/second",
    "/runs/second/case?id=a",
    "/runs/logs/transcript?id=session",
    "/compare?baseline=first&candidate=second",
    "/sweeps/{sweep}",
    "/traces",
    "/traces/{trace}",
    "/prompts",
    "/prompt?name=greet",
    "/agreement",
    "/runs/second/review?scorer=short",
    "/review?baseline=first&candidate=second&criterion=Loud",
    "/preferences",
    "/preferences/{preference}",
    "/logs",
)
FORMS = (
    "/runs/second/rerun",
    "/runs/second/cancel",
    "/runs/second/accept",
    "/runs/second/review",
    "/review",
    "/feedback",
    "/preferences",
    "/preferences/any/cancel",
    "/logs/score",
)


def printed_by(*words: str) -> str:
    """The command's standard output. It runs in this process, which saves a start for each."""
    output = io.StringIO()
    quiet = contextlib.redirect_stderr(io.StringIO())
    with contextlib.redirect_stdout(output), quiet, contextlib.suppress(SystemExit):
        main(words)
    return output.getvalue()


def command_surface() -> Surface:
    surface = {}
    for command in re.findall(r"(?m)^  ([a-z]+) +[A-Z]", printed_by("--help")):
        text = printed_by(command, "--help")
        headings = [line.strip().split("  ")[0] for line in re.findall(r"(?m)^  \S.*", text)]
        options = re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(headings))
        choices = [choice for group in re.findall(r"\{(\S+)\}", text) for choice in group.split(",")]
        positionals = [heading for heading in headings if not heading.startswith("-")]
        places = [f"place {place}" for place in range(1, len(positionals) + 1)]
        surface[f"command {command}"] = entry([*options, *choices, *places])
    return surface


def key_paths(value: Any, path: str = "") -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            # A key that is a date is today's.
            inner = f"{path}.{re.sub(r'^[0-9-]{10}$', '<day>', key)}"
            yield inner
            yield from key_paths(item, inner)


def json_entries(subject: str, document: Any) -> Surface:
    """An entry for each object in the document, offering its keys."""
    keys: dict[str, list[str]] = {}
    for path in key_paths(document):
        parent, _, key = path.rpartition(".")
        keys.setdefault(parent, []).append(key)
    return {f"json of {subject}: ${parent}": entry(names) for parent, names in keys.items()}


def status_and_body(address: str, form: bytes | None = None) -> tuple[int, bytes]:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(address, form) as reply:
            return reply.status, reply.read()
    except urllib.error.HTTPError as refusal:
        return refusal.code, b""


def dashboard_surface(ids: dict[str, str]) -> Surface:
    surface = {}
    serve = [*COMMAND, "serve", "--port", "0", "--no-open", "--json"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE) as server:
        try:
            address = json.loads(server.stdout.readline())["url"].rstrip("/")
            for route in ("/", *PAGES, *(f"/api{page}" for page in PAGES)):
                status, body = status_and_body(address + route.format(**ids))
                surface[f"route GET {route}"] = entry([f"status {status}"])
                if route.startswith("/api") and status == 200:
                    surface |= json_entries(route, json.loads(body))
            for route in FORMS:
                # A form without its token is refused with 403, where a missing route gives 404.
                surface[f"route POST {route}"] = entry([f"status {status_and_body(address + route, b'')[0]}"])
        finally:
            server.terminate()
    return surface


async def mcp_surface() -> Surface:
    surface = {}
    start = StdioServerParameters(command=COMMAND[0], args=[*COMMAND[1:], "mcp"], env=dict(os.environ))
    async with Client(start) as client:
        for tool in (await client.list_tools()).tools:
            arguments = tool.input_schema["properties"]
            offers = [f"{name}: {schema.get('type')}" for name, schema in arguments.items()]
            for name, schema in arguments.items():
                offers += [f"{name}={choice}" for choice in schema.get("enum", ())]
            surface[f"tool {tool.name}"] = entry(offers, tool.input_schema.get("required", ()))
        for prompt in (await client.list_prompts()).prompts:
            required = [argument.name for argument in prompt.arguments if argument.required]
            surface[f"prompt {prompt.name}"] = entry([one.name for one in prompt.arguments], required)
        for resource in (await client.list_resources()).resources:
            surface[f"resource {resource.uri}"] = entry()
        for template in (await client.list_resource_templates()).resource_templates:
            surface[f"resource {template.uri_template}"] = entry()
    return surface


def settings_surface() -> Surface:
    # Every release has the module under this name, at least as one that has moved.
    return {"settings": entry(import_module("mcp_evals.core.settings").SETTING_NAMES)}


def observe(root: Path) -> Surface:
    surface = python_surface() | command_surface() | settings_surface()
    ids = {"trace": lay_out(root)}
    for line in JSON_COMMANDS:
        document = json.loads(printed_by(*line.format(**ids).split(), "--json"))
        surface |= json_entries(line, document)
        if "--sweep" in line:
            ids["sweep"] = document["sweeps"][0]["id"]
        elif line.startswith("prefer"):
            ids["preference"] = document["id"]
    exported = json.loads((root / "export.json").read_text())
    # Only mcp-evals reads this part, and the history's fixtures show that older forms of it still open.
    exported.pop("record", None)
    surface |= json_entries("an exported run", exported)
    return surface | dashboard_surface(ids) | asyncio.run(mcp_surface())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), Scripted() as judge:
        judge.say("tie")
        os.environ |= {"OPENAI_BASE_URL": f"{judge.url}/v1", "OPENAI_API_KEY": "none"}
        # The dashboard lists agents' logs, and must not find this machine's.
        os.environ |= dict.fromkeys(("CLAUDE_CONFIG_DIR", "CODEX_HOME"), os.path.join(folder, "absent"))
        observed = observe(Path(folder).resolve())
    print(json.dumps(observed))
