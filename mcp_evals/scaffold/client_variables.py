"""The environment variables that a client is asked to pass on to the server."""

import os
from collections.abc import Iterable

from mcp_evals.project.settings import SETTING_NAMES

_OPENAI = ("OPENAI_BASE_URL", "OPENAI_API_BASE", "OPENAI_ORG_ID", "OPENAI_PROJECT_ID")
_ANTHROPIC = ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE")
_GEMINI = ("GEMINI_API_BASE", "GEMINI_BASE_URL", "GOOGLE_GEMINI_BASE_URL")
# A gateway's key that arrived without its endpoint would be sent to the provider itself.
ENDPOINTS_OF_KEY = {
    "OPENAI_API_KEY": _OPENAI,
    "ANTHROPIC_API_KEY": _ANTHROPIC,
    "ANTHROPIC_AUTH_TOKEN": _ANTHROPIC,
    "GEMINI_API_KEY": _GEMINI,
    "GOOGLE_API_KEY": _GEMINI,
    "OPENROUTER_API_KEY": ("OPENROUTER_API_BASE", "OPENROUTER_BASE_URL"),
}
OUR_VARIABLES = tuple(f"MCP_EVALS_{name.upper()}" for name in (*SETTING_NAMES, "config", "profile"))
# Codex removes even these, which other clients let through: where the interpreter, logs and network are.
SURROUNDINGS = (
    "VIRTUAL_ENV",
    "CONDA_PREFIX",
    "CLAUDE_CONFIG_DIR",
    "CODEX_HOME",
    "XDG_CONFIG_HOME",
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    *(
        spell(f"{scheme}_proxy")
        for scheme in ("http", "https", "all", "no")
        for spell in (str.upper, str.lower)
    ),
)


def with_endpoints(keys: Iterable[str]) -> list[str]:
    """The keys, each followed by the variables that say where it may be sent."""
    return list(dict.fromkeys(name for key in keys for name in (key, *ENDPOINTS_OF_KEY.get(key, ()))))


def forget_unset_variables() -> None:
    """Some clients pass a listed variable that is not set as empty text, which an SDK takes as its URL."""
    for name in (*with_endpoints(ENDPOINTS_OF_KEY), *OUR_VARIABLES):
        if os.environ.get(name) in ("", f"${name}", f"${{env:{name}}}"):
            del os.environ[name]
