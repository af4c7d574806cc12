"""The variables by which the providers' SDKs take an address, and where each would send a program's calls."""

import re
from collections.abc import Callable, Mapping

_ANTHROPIC = "https://api.anthropic.com"
_DEFAULTS = {
    "OPENAI_BASE_URL": "https://api.openai.com/v1",
    "ANTHROPIC_BASE_URL": _ANTHROPIC,
    "GOOGLE_GEMINI_BASE_URL": "https://generativelanguage.googleapis.com",
    "GROQ_BASE_URL": "https://api.groq.com",
}
# Variables that have no default. Some SDKs read them only where the one on the right is not set.
_OUTRANKED_BY = {
    **dict.fromkeys(("OPENAI_API_BASE", "AZURE_OPENAI_ENDPOINT", "AZURE_API_BASE"), "OPENAI_BASE_URL"),
    **dict.fromkeys(("ANTHROPIC_API_BASE", "ANTHROPIC_API_URL"), "ANTHROPIC_BASE_URL"),
    **dict.fromkeys(("GOOGLE_VERTEX_BASE_URL", "OLLAMA_HOST"), ""),
}
# An Azure client that is given its endpoint in code refuses to start beside OPENAI_BASE_URL.
_SIGNS_OF_AZURE = ("AZURE_OPENAI_API_KEY", "AZURE_OPENAI_AD_TOKEN", "OPENAI_API_VERSION")


def base_urls(environment: Mapping[str, str], own_text: Callable[[], str]) -> dict[str, str]:
    """By variable, the address that the program would use. One that cannot be known is left out.

    `own_text` is the program's source and its own .env files. They may give an unset variable another value.
    """
    given = {name: environment.get(name, "").strip() for name in (*_DEFAULTS, *_OUTRANKED_BY)}
    found = {name: url for name, url in given.items() if url.startswith(("http://", "https://"))}
    must_stay_unset = {_OUTRANKED_BY[name] for name in _OUTRANKED_BY if given[name]}
    if any(map(environment.get, _SIGNS_OF_AZURE)) or "AzureOpenAI" in own_text():
        must_stay_unset.add("OPENAI_BASE_URL")
    for name, default in _DEFAULTS.items():
        if not (given[name] or name in must_stay_unset or _has_own_default(name, own_text())):
            found[name] = default
    return found


def _has_own_default(name: str, text: str) -> bool:
    fallback = rf"""{name}["'\])\s]*(\?\?|\|\||or\b|=\s*["']?\w|:-|,\s*["'\w]+[:/)])"""
    return bool(re.search(rf"^(?!\s*(#|//)).*{fallback}", text, re.MULTILINE))


def as_meant(url: str) -> str:
    """Vercel's SDK adds /v1 to Anthropic's own address, and to no other."""
    path = url.removeprefix(_ANTHROPIC)
    return (
        f"{_ANTHROPIC}/v1{path}" if path.startswith("/") and not path.startswith(("/v1/", "/api/")) else url
    )
