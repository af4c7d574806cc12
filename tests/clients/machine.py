"""A user's machine for the real clients: an empty home, mock keys, a scripted model and no network but loopback."""

import json
import os
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

PROGRAMS = Path(__file__).parent / "programs/node_modules/.bin"
MODEL = "http://127.0.0.1:8642"
# As root no user namespace is needed, and some systems allow none.
UNSHARE = ["unshare", "--net"] if os.geteuid() == 0 else ["unshare", "--net", "--map-root-user"]

CODEX_SETTINGS = f"""
model_provider = "scripted"
sandbox_workspace_write.exclude_slash_tmp = true

[model_providers.scripted]
name = "scripted"
base_url = "{MODEL}/v1"
wire_api = "responses"
env_key = "OPENAI_API_KEY"
"""
GEMINI_SETTINGS = {
    "general": {"enableAutoUpdate": False},
    "privacy": {"usageStatisticsEnabled": False},
    "security": {"auth": {"selectedType": "gemini-api-key"}},
}


@dataclass
class Session:
    """What a command printed, and the requests with tools that the model got meanwhile."""

    stdout: str
    stderr: str
    requests: list


class Machine:
    def __init__(self, folder):
        self.folder = folder
        self.home = folder / "home"
        self._trusted = {}
        self.write(".codex/config.toml", CODEX_SETTINGS)
        self.write(".gemini/settings.json", json.dumps(GEMINI_SETTINGS))
        self.environment = {
            "HOME": str(self.home),
            "PATH": os.pathsep.join([sysconfig.get_path("scripts"), str(PROGRAMS), os.environ["PATH"]]),
            "LANG": "C.UTF-8",
            "ANTHROPIC_API_KEY": "mock",
            "ANTHROPIC_BASE_URL": MODEL,
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
            "ENABLE_TOOL_SEARCH": "false",
            "OPENAI_API_KEY": "mock",
            "GEMINI_API_KEY": "mock",
            "GOOGLE_GEMINI_BASE_URL": MODEL,
        }

    def write(self, name, text):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    def trust(self, folder):
        """As a user does when Codex or Gemini CLI first asks about a folder."""
        self._trusted[str(folder)] = "TRUST_FOLDER"
        self.write(".gemini/trustedFolders.json", json.dumps(self._trusted))
        with (self.home / ".codex/config.toml").open("a") as settings:
            settings.write(f'\n[projects.{json.dumps(str(folder))}]\ntrust_level = "trusted"\n')

    def run(self, command, cwd, script=(), code=0, **variables):
        script_file, requests_file = self.folder / "script.json", self.folder / "requests.jsonl"
        script_file.write_text(json.dumps(list(script)))
        requests_file.write_text("")
        launcher = [
            sys.executable,
            Path(__file__).with_name("scripted_agent_models.py"),
            script_file,
            requests_file,
        ]
        done = subprocess.run(
            [*UNSHARE, *launcher, *command],
            cwd=cwd,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=400,
        )
        assert done.returncode == code, done.stdout + done.stderr
        requests = [json.loads(line) for line in requests_file.read_text().splitlines()]
        return Session(
            done.stdout, done.stderr, [one for one in requests if one.get("tools") or "input" in one]
        )


def call(name, input=None, /, **more):
    """One step of a script. Text as the input makes it one of Codex's free-form calls."""
    return {"name": name, "input": {} if input is None else input, **more}
