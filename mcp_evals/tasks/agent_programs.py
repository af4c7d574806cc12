"""How Claude Code and Codex are started for one trial: with the user's login, and nothing else of theirs.

Each gets an empty home folder of its own. That keeps personal skills, servers and memory out, and keeps the
trial's log away from the user's transcripts.
"""

import json
import os
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from mcp_evals.core.context import current_run, untracked
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.folder_copy import FolderCopy
from mcp_evals.project.root import variable
from mcp_evals.support.child_process import Exited, last_words
from mcp_evals.support.errors import HarnessError
from mcp_evals.transcripts.rows import decode_row, mapping, string

# An agent that started mcp-evals sets these for its own session.
_SESSION_VARIABLES = (
    "CLAUDECODE",
    "CLAUDE_CODE_CHILD",
    "CLAUDE_CODE_ENTRYPOINT",
    "CLAUDE_CODE_SESSION",
    "CLAUDE_CODE_SSE_PORT",
    "CODEX_SQLITE_HOME",
    "CODEX_THREAD_ID",
)


@dataclass(frozen=True)
class Choices:
    """What one trial gives the agent, besides its folder and its prompt."""

    model: str | None
    allowed_tools: Sequence[str] | None
    mcp_servers: Mapping[str, Mapping[str, Any]]
    # Dollars that the run may still spend.
    budget: float | None


class AgentProgram(ABC):
    title: ClassVar[str]
    instructions_file: ClassVar[str]
    skills_folder: ClassVar[str]
    # Where in its home it writes logs.
    logs: ClassVar[str]

    def __init__(self, copy: FolderCopy, choices: Choices) -> None:
        self.copy, self.choices = copy, choices
        self.home = copy.private / "home"
        self.home.mkdir()

    def environment(self) -> dict[str, str]:
        inherited = self.copy.environment().items()
        return {name: value for name, value in inherited if not name.startswith(_SESSION_VARIABLES)}

    @abstractmethod
    def prepare(self) -> list[str]:
        """Fill its home, and return its arguments. The prompt comes on stdin."""

    @abstractmethod
    def failure(self, exited: Exited) -> str | None:
        """What kept it from doing its work, such as a missing login. Doing the work badly is no failure."""

    @abstractmethod
    def is_own_failure(self, exited: Exited) -> bool:
        """Whether that failure came of what the agent did, as when it filled its context."""

    def stopped_for_budget(self, exited: Exited) -> bool:
        return False


class ClaudeCode(AgentProgram):
    title = "Claude Code"
    instructions_file = "CLAUDE.md"
    skills_folder = ".claude/skills"
    logs = "projects"

    _EDITS_IN_ITS_FOLDER = ("Edit(./**)",)
    _OWN_FAILURES = ("prompt_too_long", "blocking_limit", "rapid_refill_breaker", "image_error")
    _LOGIN_SETTINGS = ("apiKeyHelper", "awsAuthRefresh", "awsCredentialExport", "forceLoginMethod")
    _LOGIN_STATE = ("oauthAccount", "primaryApiKey")
    _LOGIN_VARIABLES = (
        *("ANTHROPIC_", "AWS_", "CLAUDE_CODE_USE_", "CLAUDE_CODE_SKIP_", "CLAUDE_CODE_OAUTH", "CLOUD_ML_"),
        *("HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "NODE_EXTRA_CA_CERTS"),
    )

    def environment(self) -> dict[str, str]:
        # The login is read and renewed where it is. Renewing a copy would sign the user out.
        login_home = os.environ.get("CLAUDE_SECURESTORAGE_CONFIG_DIR", variable("CLAUDE_CONFIG_DIR") or "")
        return super().environment() | {
            "CLAUDE_CONFIG_DIR": str(self.home),
            "CLAUDE_SECURESTORAGE_CONFIG_DIR": login_home,
            "DISABLE_AUTOUPDATER": "1",
        }

    def prepare(self) -> list[str]:
        self._carry_login_over()
        choices = self.choices
        own_servers = mapping(_json_in(self.copy.folder / ".mcp.json").get("mcpServers"))
        servers = self.home / "servers.json"
        servers.write_text(json.dumps({"mcpServers": own_servers | {**choices.mcp_servers}}))
        allowed = self._EDITS_IN_ITS_FOLDER if choices.allowed_tools is None else choices.allowed_tools
        arguments = ["--print", "--output-format=json", "--permission-mode=dontAsk"]
        arguments += ["--strict-mcp-config", f"--mcp-config={servers}"]
        arguments += [f"--allowedTools={tool}" for tool in (*allowed, *self._skill_rules())]
        if choices.model:
            arguments.append(f"--model={choices.model}")
        # It counts at list prices, so it can keep the budget only where the settings give no others.
        if choices.budget is not None and not current_settings().prices:
            arguments.append(f"--max-budget-usd={max(choices.budget, 1e-6):.6f}")
        return arguments

    def failure(self, exited: Exited) -> str | None:
        result = _last_json_line(exited.stdout)
        if exited.code == 0 or result.get("subtype") == "error_max_turns":
            return None
        return string(result.get("result")) or last_words(exited.stderr or exited.stdout, 600)

    def is_own_failure(self, exited: Exited) -> bool:
        result = _last_json_line(exited.stdout)
        return (
            result.get("terminal_reason") in self._OWN_FAILURES
            or result.get("stop_reason") in ("max_tokens", "refusal")
            or result.get("subtype") == "error_max_structured_output_retries"
        )

    def _skill_rules(self) -> list[str]:
        """A skill with `allowed-tools` needs permission. One that the agent writes itself gets none."""
        names = [file.parent.name for file in self.copy.folder.glob(f"{self.skills_folder}/*/SKILL.md")]
        names += [file.stem for file in self.copy.folder.glob(".claude/commands/*.md")]
        return [f"Skill({name})" for name in names]

    def stopped_for_budget(self, exited: Exited) -> bool:
        return _last_json_line(exited.stdout).get("subtype") == "error_max_budget_usd"

    def _carry_login_over(self) -> None:
        named = variable("CLAUDE_CONFIG_DIR")
        personal = _json_in(Path(named or "~/.claude").expanduser() / "settings.json")
        settings = {key: personal[key] for key in self._LOGIN_SETTINGS if key in personal}
        variables = mapping(personal.get("env")).items()
        settings["env"] = {name: value for name, value in variables if name.startswith(self._LOGIN_VARIABLES)}
        # It also reads the instructions of every folder above its own, which may be the user's home.
        names = ("CLAUDE.md", "CLAUDE.local.md", "AGENTS.md", ".claude/CLAUDE.md", ".claude/rules/**")
        above = self.copy.folder.parents
        settings["claudeMdExcludes"] = [(folder / name).as_posix() for folder in above for name in names]
        (self.home / "settings.json").write_text(json.dumps(settings))
        state = _json_in(Path(named or "~").expanduser() / ".claude.json")
        login = {key: state[key] for key in self._LOGIN_STATE if key in state}
        (self.home / ".claude.json").write_text(json.dumps(login))


class Codex(AgentProgram):
    title = "Codex"
    instructions_file = "AGENTS.md"
    skills_folder = ".agents/skills"
    logs = "sessions"

    _LOGIN_SETTINGS = ("model_provider", "model_providers", "openai_base_url", "chatgpt_base_url")
    _WRITING_TOOLS = ("Bash", "Edit", "MultiEdit", "Write", "apply_patch", "exec", "exec_command", "shell")

    def environment(self) -> dict[str, str]:
        return super().environment() | {"CODEX_HOME": str(self.home)}

    def prepare(self) -> list[str]:
        personal_home = Path(variable("CODEX_HOME") or "~/.codex").expanduser().absolute()
        if (personal_home / "auth.json").exists():
            # With a copy, renewing the login would sign the user out.
            _link(personal_home / "auth.json", self.home / "auth.json")
        lines = [f"{key} = {_toml(value)}\n" for key, value in self._settings(personal_home).items()]
        (self.home / "config.toml").write_text("".join(lines), encoding="utf-8")
        model = [f"--model={self.choices.model}"] if self.choices.model else []
        return ["exec", "--json", f"--sandbox={self._sandbox()}", *model]

    def failure(self, exited: Exited) -> str | None:
        if exited.code == 0:
            return None
        reported = mapping(_last_json_line(exited.stdout).get("error")).get("message")
        return string(reported) or last_words(exited.stderr or exited.stdout, 600)

    def is_own_failure(self, exited: Exited) -> bool:
        failure = self.failure(exited) or ""
        return "context window" in failure or "max_output_tokens" in failure

    def _settings(self, personal_home: Path) -> dict[str, Any]:
        personal = _toml_in(personal_home / "config.toml")
        settings = {key: personal[key] for key in self._LOGIN_SETTINGS if key in personal}
        if "model_provider" in personal and "model" in personal:
            # Another provider may have no model of the default's name.
            settings["model"] = personal["model"]
        personal_skills = Path("~/.agents/skills").expanduser()
        skill_files = [
            os.path.join(folder, "SKILL.md")
            for folder, _, files in os.walk(personal_skills, followlinks=True)
            if "SKILL.md" in files
        ]
        return settings | {
            "approval_policy": "never",
            # Other trials' folders are there, and a sandbox that is killed leaves an empty /tmp/.git behind.
            "sandbox_workspace_write": {"exclude_slash_tmp": True},
            # These come with the user's account.
            "features": {"apps": False, "plugins": False},
            "skills": {"config": [{"path": file, "enabled": False} for file in skill_files]},
            "projects": {str(self.copy.folder): {"trust_level": "trusted"}},
            "mcp_servers": self._servers(),
        }

    def _servers(self) -> dict[str, Any]:
        own = mapping(_toml_in(self.copy.folder / ".codex/config.toml").get("mcp_servers"))
        servers = {}
        for name, given in (own | {**self.choices.mcp_servers}).items():
            # Unless a server is required, Codex waits only a second for its tools.
            server = {"required": True, **{key: value for key, value in given.items() if key != "type"}}
            for rule in self.choices.allowed_tools or ():
                if rule in (f"mcp__{name}", f"mcp__{name}__*"):
                    server["default_tools_approval_mode"] = "approve"
                elif rule.startswith(f"mcp__{name}__"):
                    approved = {rule.removeprefix(f"mcp__{name}__"): {"approval_mode": "approve"}}
                    server["tools"] = mapping(server.get("tools")) | approved
            servers[name] = server
        return servers

    def _sandbox(self) -> str:
        """Codex has no list of allowed tools, so the list chooses between its two safe sandboxes."""
        allowed = self.choices.allowed_tools
        if allowed is None:
            return "workspace-write"
        if any("(" in rule for rule in allowed) and (run := current_run()):
            run.warn("Codex cannot allow single commands or paths. It may run any command in its sandbox.")
        writes = any(rule.partition("(")[0] in self._WRITING_TOOLS for rule in allowed)
        return "workspace-write" if writes else "read-only"


PROGRAMS: dict[str, type[AgentProgram]] = {"claude": ClaudeCode, "codex": Codex}


def _json_in(path: Path) -> dict[str, Any]:
    with suppress(OSError), untracked():
        return decode_row(path.read_bytes()) or {}
    return {}


def _toml_in(path: Path) -> dict[str, Any]:
    try:
        with untracked():
            return tomllib.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    except (OSError, ValueError) as problem:
        raise HarnessError(f"Cannot read Codex's settings in {path}: {problem}.") from None


def _toml(value: Any) -> str:
    """A value in TOML's inline form. JSON spells text, numbers and booleans the same way."""
    if isinstance(value, Mapping):
        pairs = [f"{_toml(key)} = {_toml(item)}" for key, item in value.items() if item is not None]
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)


def _link(original: Path, link: Path) -> None:
    try:
        link.symlink_to(original)
    except OSError:
        # Windows allows symbolic links only in developer mode.
        link.hardlink_to(original)


def _last_json_line(printed: str) -> dict[str, Any]:
    return decode_row(printed.strip().rpartition("\n")[2]) or {}
