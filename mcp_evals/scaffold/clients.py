"""The server's entry in each client's project settings: a new one, an old one's faults, and its repair."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from mcp_evals.scaffold import launching
from mcp_evals.scaffold.client_files import Entry, JsonFile, TomlFile
from mcp_evals.scaffold.client_variables import ENDPOINTS_OF_KEY, OUR_VARIABLES, SURROUNDINGS, with_endpoints
from mcp_evals.scaffold.launching import PROGRAM, Launch
from mcp_evals.support.errors import UsageError


@dataclass(frozen=True)
class Client:
    file: str
    form: JsonFile | TomlFile
    # How a value in `env` refers to the user's own variable. None if the client has no need of that.
    reference: str | None = None
    # Further keys of a new entry.
    defaults: dict[str, Any] = field(default_factory=dict)


_MCP_SERVERS = JsonFile("mcpServers", PROGRAM)
CLIENTS = {
    "claude": Client(".mcp.json", _MCP_SERVERS),
    # Cursor promises no working folder.
    "cursor": Client(
        ".cursor/mcp.json", _MCP_SERVERS, "${env:NAME}", {"env": {"MCP_EVALS_PROJECT": "${workspaceFolder}"}}
    ),
    "vscode": Client(".vscode/mcp.json", JsonFile("servers", PROGRAM), "${env:NAME}", {"type": "stdio"}),
    # Codex waits only a second for a server that is not required, and then goes on without its tools.
    "codex": Client(".codex/config.toml", TomlFile("mcp_servers", PROGRAM), defaults={"required": True}),
    "gemini": Client(".gemini/settings.json", _MCP_SERVERS, "$NAME"),
}
_CODEX = CLIENTS["codex"]


def with_entry(client: Client, text: str, launch: Launch, root: Path) -> str:
    """The settings file's text with a working entry. What the user added to an earlier one is kept."""
    try:
        before = client.form.read(text)
        entry = _new_entry(client, launch) if before is None else _repaired(client, before, launch, root)
        return text if entry == before else client.form.write(text, entry)
    except ValueError as problem:
        kind = "TOML file" if client is _CODEX else "JSON object"
        raise UsageError(
            f"{client.file} is not a {kind} of settings that can take the entry ({problem}), and was left as "
            "it is. Mend it and run init again."
        ) from None


def faults_of(client: Client, text: str, root: Path) -> list[str]:
    """What is wrong with our entry in this file, each as a clause. An entry of the user's own has none."""
    try:
        entry = client.form.read(text)
    except ValueError:
        return []
    if entry is None or (words := _launch_words(entry)) is None:
        return []
    faults = []
    if reason := launching.why_dead(words, root):
        faults.append(f"cannot start, since {reason}")
    if (pinned := _pinned_folder(entry)) and not _is_within(pinned, root):
        faults.append(f"is pinned to another folder, {pinned}")
    passed = _passed_variables(client, entry)
    if alone := [key for key in passed if not set(ENDPOINTS_OF_KEY.get(key, ())[:1]) <= set(passed)]:
        faults.append(f"passes {alone[0]} on without {ENDPOINTS_OF_KEY[alone[0]][0]}")
    if client is _CODEX and "required" not in entry:
        faults.append("is not marked as required, so Codex starts without its tools")
    return faults


def _new_entry(client: Client, launch: Launch) -> Entry:
    command, *arguments = launch.words
    entry = {"command": command, "args": [*arguments, "mcp"], **client.defaults}
    return _passing_on(client, entry, ENDPOINTS_OF_KEY)


def _repaired(client: Client, entry: Entry, launch: Launch, root: Path) -> Entry:
    words = _launch_words(entry)
    if words is None:
        return entry
    options = entry["args"][len(words) :]
    entry = dict(entry)
    pinned = _pinned_folder(entry)
    # A pin to a folder inside the project is the user's choice. One to the root is wrong in other clones.
    if pinned and (Path(pinned) == root or not _is_within(pinned, root)):
        options = _without_project(options)
        if entry.get("cwd") == pinned:
            del entry["cwd"]
    can_be_shared = launch.words == [PROGRAM] and (_is_absolute(words[0]) or words[0] in ("uvx", "pipx"))
    if can_be_shared or launching.why_dead(words, root):
        words = launch.words
    entry |= {"command": words[0], "args": [*words[1:], "mcp", *options]}
    for key, value in client.defaults.items():
        entry[key] = value | entry.get(key, {}) if isinstance(value, dict) else entry.get(key, value)
    keys = [name for name in _passed_variables(client, entry) if name in ENDPOINTS_OF_KEY]
    return _passing_on(client, entry, keys) if keys else entry


def _launch_words(entry: Entry) -> list[str] | None:
    """The entry's command up to the word "mcp", or None if it is not one of ours."""
    arguments = entry.get("args")
    well_formed = (
        isinstance(arguments, list)
        and isinstance(entry.get("env", {}), dict)
        and isinstance(entry.get("env_vars", []), list)
    )
    words = [entry.get("command"), *entry["args"]] if well_formed else []
    if "mcp" not in words[1:] or not all(isinstance(word, str) for word in words):
        return None
    launch = [str(word) for word in words[: words.index("mcp", 1)]]
    return launch if launching.is_ours(launch) else None


def _pinned_folder(entry: Entry) -> str | None:
    """The absolute path that the entry names as the project, if it names one."""
    words = [part for word in entry["args"] for part in word.split("=", 1)]
    named = words[words.index("--project") + 1] if "--project" in words[:-1] else entry.get("cwd")
    return named if isinstance(named, str) and _is_absolute(named) else None


def _without_project(options: list[str]) -> list[str]:
    if "--project" in options:
        at = options.index("--project")
        return options[:at] + options[at + 2 :]
    return [option for option in options if not option.startswith("--project=")]


def _is_absolute(path: str) -> bool:
    """A teammate's entry may come from another operating system."""
    return path.startswith("/") or PureWindowsPath(path).is_absolute()


def _is_within(path: str, root: Path) -> bool:
    return Path(path).is_dir() and Path(path).resolve().is_relative_to(root)


def _passed_variables(client: Client, entry: Entry) -> list[str]:
    """The user's own variables that the entry asks for, and the endpoints that it sets outright."""
    given = entry.get("env", {})
    endpoints = [name for name in given if name not in ENDPOINTS_OF_KEY]
    if client is _CODEX:
        return [*(name for name in entry.get("env_vars", []) if isinstance(name, str)), *endpoints]
    if client.reference is None:
        return []
    return [
        name for name in given if name in endpoints or given[name] == client.reference.replace("NAME", name)
    ]


def _passing_on(client: Client, entry: Entry, keys: Iterable[str]) -> Entry:
    """The entry, asking for these keys, their endpoints and our settings besides what it has."""
    given = entry.get("env", {})
    wanted = [name for name in (*with_endpoints(keys), *OUR_VARIABLES) if name not in given]
    if client is _CODEX:
        listed = entry.get("env_vars", [])
        return entry | {
            "env_vars": [*listed, *(name for name in (*wanted, *SURROUNDINGS) if name not in listed)]
        }
    if client.reference is None:
        return entry
    return entry | {"env": given | {name: client.reference.replace("NAME", name) for name in wanted}}
