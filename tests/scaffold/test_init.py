import json
import os
import re
import tomllib

import pytest
from mcp import Client, StdioServerParameters

from mcp_evals.scaffold.clients import FILES


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


@pytest.mark.anyio
@pytest.mark.parametrize("client", FILES)
async def test_the_entry_starts_the_server_from_anywhere_and_a_second_init_changes_nothing(project, client):
    project.cli("init", "new app", "--client", client, "--skill")
    root = project.root / "new app"
    before = contents(root)
    assert set(project.json("init", "new app", "--client", client, "--skill")["files"].values()) == {
        "unchanged"
    }
    assert contents(root) == before
    assert (root / ".claude/skills/mcp-evals/SKILL.md").read_text().startswith("---\nname: mcp-evals\n")
    settings = (tomllib if client == "codex" else json).loads((root / FILES[client]).read_text())
    entry = settings[{"codex": "mcp_servers", "vscode": "servers"}.get(client, "mcpServers")]["mcp-evals"]
    assert ("OPENAI_API_KEY" in entry.get("env", entry.get("env_vars", ()))) == (client != "claude")
    # A client passes a variable that is not set as the placeholder itself.
    started = StdioServerParameters(
        command=entry["command"], args=entry["args"], cwd=os.sep, env={"PATH": "", **entry.get("env", {})}
    )
    async with Client(started) as session:
        assert "7 cases: 5 passed, 2 failed" in (await session.call_tool("run", {})).content[0].text


@pytest.mark.parametrize(
    ("client", "text"),
    [
        ("claude", '{"mcpServers": {"other": {"command": "x"}}, "more": [1]}'),
        ("claude", '{"mcpServers": {}}'),
        ("gemini", '{\r\n\t"theme": "dark",\r\n\t"nested": {"mcpServers": {}}\r\n}\r\n'),
        (
            "vscode",
            '\ufeff{\n  // "servers": { mine\n  "servers": {\n    "a": {"url": "http://x"},\n  },\n}\n',
        ),
        ("codex", '# mine\nmodel = "x"\n\n[mcp_servers.other]\ncommand = "y"'),
    ],
)
def test_an_existing_file_only_gains_the_entry(project, client, text):
    path = project.root / FILES[client]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode())
    project.cli("init", "--client", client)
    merged = path.read_bytes().decode()
    rest = iter(merged)
    assert all(character in rest for character in text)
    if client == "codex":
        assert list(tomllib.loads(merged)["mcp_servers"]) == ["other", "mcp-evals"]
    else:
        bare = re.sub(r"(?m)^\s*//.*|,(?=\s*})", "", merged.lstrip("\ufeff"))
        assert "mcp-evals" in json.loads(bare)["servers" if client == "vscode" else "mcpServers"]


def test_a_broken_client_file_is_named_and_nothing_is_written(project):
    project.write(".mcp.json", '{"mcpServers": ')
    before = contents(project.root)
    assert ".mcp.json is not a JSON object" in project.text("init", code=2)
    assert contents(project.root) == before


def test_settings_in_pyproject_are_not_hidden(project):
    project.write("pyproject.toml", "[tool.mcp-evals]\ntimeout = 5")
    assert "mcp-evals.toml" not in project.json("init")["files"]
