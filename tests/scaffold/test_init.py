import json
import os
import re
import sys
import sysconfig
import tomllib

import pytest
from mcp import Client, StdioServerParameters

from mcp_evals.operations.authoring.init import entry_warnings, init
from mcp_evals.scaffold.client_variables import forget_unset_variables
from mcp_evals.scaffold.clients import CLIENTS

FILES = {name: client.file for name, client in CLIENTS.items()}
SCRIPTS = sysconfig.get_path("scripts")
OLD_KEYS = ["OPENAI_API_KEY", "ANTHROPIC_API_KEY", "GEMINI_API_KEY", "OPENROUTER_API_KEY"]


@pytest.fixture(autouse=True)
def installed_on_path(monkeypatch):
    monkeypatch.setenv("PATH", SCRIPTS)
    monkeypatch.delenv("VIRTUAL_ENV", raising=False)


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def entry_in(root, client):
    settings = (tomllib if client == "codex" else json).loads((root / FILES[client]).read_text())
    return settings[{"codex": "mcp_servers", "vscode": "servers"}.get(client, "mcpServers")]["mcp-evals"]


def program(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("#!/bin/sh\nexit 1\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize("client", FILES)
def test_a_team_can_commit_the_entry_and_a_second_init_changes_nothing(project, client):
    init(project.root, [client], skill=True)
    before = contents(project.root)
    assert set(init(project.root, [client], skill=True).done.files.values()) == {"unchanged"}
    assert contents(project.root) == before
    assert project.lines(".claude/skills/mcp-evals/SKILL.md")[:2] == ["---", "name: mcp-evals"]
    entry = entry_in(project.root, client)
    assert (entry["command"], entry["args"]) == ("mcp-evals", ["mcp"])
    assert "/" not in json.dumps(entry)
    assert entry_warnings(project.root) == []
    passed = set(entry.get("env", entry.get("env_vars", ())))
    needed = {
        "OPENAI_API_KEY",
        "OPENAI_BASE_URL",
        "ANTHROPIC_BASE_URL",
        "MCP_EVALS_MAX_COST",
        "MCP_EVALS_PROFILE",
    }
    assert needed <= passed or (client == "claude" and not passed)


@pytest.mark.anyio
async def test_off_path_the_entry_names_the_interpreter_and_says_so(project):
    assert "holds a path of this machine" in project.text(
        "init", "new app", "--client", "cursor", env={"PATH": ""}
    )
    entry = entry_in(project.root / "new app", "cursor")
    # A client may pass a variable that is not set as the placeholder itself.
    variables = {"PATH": "", **entry["env"], "MCP_EVALS_PROJECT": str(project.root / "new app")}
    started = StdioServerParameters(command=entry["command"], args=entry["args"], cwd=os.sep, env=variables)
    async with Client(started) as session:
        assert "7 cases: 5 passed, 2 failed" in (await session.call_tool("run", {})).content[0].text


def test_a_temporary_environment_on_path_does_not_count(project, tmp_path, monkeypatch):
    program(tmp_path / "cache/archive/abc/bin/mcp-evals")
    (tmp_path / "cache/CACHEDIR.TAG").touch()
    monkeypatch.setenv("PATH", str(tmp_path / "cache/archive/abc/bin"))
    init(project.root, ["claude"])
    assert entry_in(project.root, "claude")["command"] == sys.executable


def test_under_uvx_the_entry_repeats_that_command_with_its_source(project, tmp_path, monkeypatch):
    origin = {"url": "ssh://git@example.com/evals", "vcs_info": {"vcs": "git", "requested_revision": "v1"}}
    project.write("site/mcp_evals-1.dist-info/METADATA", "Name: mcp-evals")
    project.write("site/mcp_evals-1.dist-info/direct_url.json", json.dumps(origin))
    monkeypatch.syspath_prepend(project.root / "site")
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "uv/archive-v0/abc"))
    monkeypatch.setenv("PATH", os.path.dirname(program(tmp_path / "bin/uvx")))
    init(project.root, ["claude"])
    words = ["--from", "git+ssh://git@example.com/evals@v1", "mcp-evals", "mcp"]
    assert entry_in(project.root, "claude") == {"command": "uvx", "args": words}


@pytest.mark.parametrize(
    ("command", "options", "fault"),
    [
        ("/home/ann/shop/.venv/bin/python", ["--project", "{root}"], "python does not exist"),
        ("C:\\Users\\ann\\python.exe", ["--project", "C:\\shop"], "does not exist, and is pinned"),
        ("{bare}", [], "does not have mcp-evals installed"),
        ("{cached}", [], "is in a cache"),
        ("{python}", ["--project", "{elsewhere}"], "is pinned to another folder"),
        ("{python}", ["--project={elsewhere}"], "is pinned to another folder"),
        ("{python}", ["--project", "{root}"], None),
    ],
)
def test_an_old_entry_is_reported_and_repaired_with_the_user_s_additions_kept(
    project, tmp_path, command, options, fault
):
    places = {
        "root": project.root,
        "elsewhere": tmp_path,
        "python": sys.executable,
        "bare": program(tmp_path / "bare/bin/python"),
        "cached": program(tmp_path / "uv/archive-v0/abc/bin/python"),
    }
    arguments = [
        "-P",
        "-m",
        "mcp_evals",
        "mcp",
        *(word.format(**places) for word in options),
        "--profile",
        "ci",
    ]
    old = {"command": command.format(**places), "args": arguments, "timeout": 5}
    project.write(".mcp.json", json.dumps({"mcpServers": {"a": {"args": []}, "mcp-evals": old, "z": {}}}))
    assert [fault in warning for warning in entry_warnings(project.root)] == ([True] if fault else [])
    assert init(project.root, ["claude"]).done.files[".mcp.json"] == "updated"
    repaired = {"command": "mcp-evals", "args": ["mcp", "--profile", "ci"], "timeout": 5}
    servers = json.loads((project.root / ".mcp.json").read_text())["mcpServers"]
    assert servers == {"a": {"args": []}, "mcp-evals": repaired, "z": {}}
    assert entry_warnings(project.root) == []


@pytest.mark.parametrize(
    "entry",
    [
        {"command": "uv", "args": ["run", "mcp-evals", "mcp"]},
        {"command": "mcp-evals", "args": ["mcp", "--project", "packages/api"]},
        {"command": "${HOME}/bin/mcp-evals", "args": ["mcp"]},
        {"url": "http://127.0.0.1:1"},
    ],
)
def test_an_entry_of_the_user_s_own_is_left_alone(project, entry):
    project.write(".mcp.json", json.dumps({"mcpServers": {"mcp-evals": entry}}))
    assert entry_warnings(project.root) == []
    assert init(project.root, ["claude"]).done.files[".mcp.json"] == "unchanged"


def test_an_old_codex_entry_gains_endpoints_and_keeps_the_text_around_it(project):
    project.write(
        ".codex/config.toml",
        f"""
        [mcp_servers."mcp-evals"]  # ours
        command = "/gone/python"
        args = [
          "-P", "-m", "mcp_evals", "mcp",
          "--project", "/gone",
        ]
        # mine
        tool_timeout_sec = 900
        env_vars = {json.dumps([*OLD_KEYS, "SHOP_DB"])}

        [mcp_servers.other]
        command = "y"
        """,
    )
    (warning,) = entry_warnings(project.root)
    assert "OPENAI_API_KEY on without OPENAI_BASE_URL" in warning
    assert warning.endswith("mcp-evals init --client codex")
    init(project.root, ["codex"])
    entry = entry_in(project.root, "codex")
    assert {"SHOP_DB", "OPENAI_BASE_URL", "MCP_EVALS_MAX_COST"} <= set(entry.pop("env_vars"))
    assert entry == {"command": "mcp-evals", "args": ["mcp"], "required": True, "tool_timeout_sec": 900}
    assert {"# mine", 'command = "y"'} <= set(project.lines(".codex/config.toml"))
    assert entry_warnings(project.root) == []


def test_a_key_that_the_entry_sets_outright_gets_no_endpoint_from_the_shell(project):
    variables = {"OPENAI_API_KEY": "my-own", "GEMINI_API_KEY": "$GEMINI_API_KEY"}
    old = {"command": "mcp-evals", "args": ["mcp"], "env": variables}
    project.write(".gemini/settings.json", json.dumps({"mcpServers": {"mcp-evals": old}}))
    init(project.root, ["gemini"])
    repaired = entry_in(project.root, "gemini")["env"]
    assert (repaired["OPENAI_API_KEY"], repaired["GEMINI_API_BASE"]) == ("my-own", "$GEMINI_API_BASE")
    assert "OPENAI_BASE_URL" not in repaired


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
    init(project.root, [client])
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


def test_a_listed_variable_that_is_not_set_stays_unset(monkeypatch):
    given = {
        "OPENAI_BASE_URL": "",
        "GEMINI_API_KEY": "$GEMINI_API_KEY",
        "OPENAI_API_KEY": "k",
        "SHOP_MODE": "",
    }
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    forget_unset_variables()
    assert [name for name in given if name in os.environ] == ["OPENAI_API_KEY", "SHOP_MODE"]
