"""The server's entry in each MCP client's project settings, added without disturbing the rest of the file."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from mcp_evals.core.errors import UsageError

NAME = "mcp-evals"
FILES = {
    "claude": ".mcp.json",
    "cursor": ".cursor/mcp.json",
    "vscode": ".vscode/mcp.json",
    "codex": ".codex/config.toml",
    "gemini": ".gemini/settings.json",
}
_KEYS = ("OPENAI_API_KEY", "ANTHROPIC_API_KEY", "GEMINI_API_KEY", "OPENROUTER_API_KEY")
_STRING = r'"(?:[^"\\]|\\.)*"'
_COMMENT = re.compile(rf"({_STRING})|//[^\r\n]*|/\*.*?\*/", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"({_STRING})|,(?=\s*[}}\]])")
_TOKEN = re.compile(rf"({_STRING})\s*:\s*\{{|{_STRING}|[{{}}\[\]]")


def with_entry(client: str, text: str, python: str, root: Path) -> str:
    """The settings file's text with our entry. One that is there already is left as the user has it."""
    # No client promises a working folder or a PATH, so both are spelled out.
    entry: dict[str, Any] = {
        "command": python,
        "args": ["-P", "-m", "mcp_evals", "mcp", "--project", str(root)],
    }
    if client == "codex":
        return _with_toml_entry(text, entry | {"env_vars": list(_KEYS)})
    if client != "claude":
        entry["env"] = {key: f"${key}" if client == "gemini" else f"${{env:{key}}}" for key in _KEYS}
    if client == "vscode":
        return _with_json_entry(text, "servers", {"type": "stdio", **entry}, FILES[client])
    return _with_json_entry(text, "mcpServers", entry, FILES[client])


def _with_toml_entry(text: str, entry: dict[str, Any]) -> str:
    lines = [
        f"[mcp_servers.{NAME}]",
        *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entry.items()),
        "",
    ]
    newline = "\r\n" if "\r\n" in text else "\n"
    merged = (text + newline * (1 if text.endswith("\n") else 2) if text.strip() else "") + newline.join(
        lines
    )
    try:
        if NAME in tomllib.loads(text).get("mcp_servers", {}):
            return text
        tomllib.loads(merged)
    except tomllib.TOMLDecodeError as problem:
        raise UsageError(
            f"{FILES['codex']} cannot take the entry ({problem}), and was left as it is. "
            "Mend it and run init again."
        ) from None
    return merged


def _with_json_entry(text: str, section: str, entry: dict[str, Any], file: str) -> str:
    text = text if text.strip() else "{}\n"
    # Editors allow comments and trailing commas. Blanking them keeps every position as it is in the text.
    bare = text
    for pattern in (_COMMENT, _TRAILING_COMMA):
        bare = pattern.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), bare)
    try:
        document = json.loads(bare)
        servers = document.get(section, {})
        if NAME in servers.keys():  # noqa: SIM118 (a list must be refused)
            return text
    except (ValueError, AttributeError) as problem:
        raise UsageError(
            f"{file} is not a JSON object of settings ({problem}), and was left as it is. "
            "Mend it and run init again."
        ) from None
    step = found[1] if (found := re.search(r'\n([ \t]+)"', bare)) else "  "
    if section in document:
        at, member, margin, empty = _section_start(bare, section), {NAME: entry}, step, not servers
    else:
        at, member, margin, empty = bare.index("{") + 1, {section: {NAME: entry}}, "", not document
    lines = json.dumps(member, indent=step, ensure_ascii=False).split("\n")[1:-1]
    closes_here = re.match(r"[ \t]*\}", text[at:])
    added = (
        "".join(f"\n{margin}{line}" for line in lines)
        + ("" if empty else ",")
        + (f"\n{margin}" if closes_here else "")
    )
    return text[:at] + (added.replace("\n", "\r\n") if "\r\n" in text else added) + text[at:]


def _section_start(bare: str, section: str) -> int:
    depth = start = 0
    for token in _TOKEN.finditer(bare):
        if depth == 1 and token[1] and json.loads(token[1]) == section:
            start = token.end()
        depth += (token[0][-1] in "{[") - (token[0] in "}]")
    return start
