"""Where a model is served, and with which key."""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from mcp_evals.core.project import variable
from mcp_evals.core.redaction import register_secret
from mcp_evals.core.settings import Settings
from mcp_evals.llm.prices import model_facts
from mcp_evals.llm.spending import stop_run

# Enough to name a missing key before any call. litellm knows the other providers.
_KEYS = {
    "anthropic": ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN"),
    "gemini": ("GEMINI_API_KEY", "GOOGLE_API_KEY"),
    "together_ai": ("TOGETHER_API_KEY", "TOGETHERAI_API_KEY", "TOGETHER_AI_API_KEY"),
    **{
        name: (f"{name.upper()}_API_KEY",)
        for name in ("openai", "cohere", "deepseek", "groq", "mistral", "openrouter", "voyage", "xai")
    },
}
_OPENAI_NAME = re.compile(r"(ft:)?(gpt-|chatgpt-|o\d|text-embedding-)")
_OPENAI_URL = "https://api.openai.com/v1"
_SETTING = {"model": "model", "judge": "judge_model", "embedding": "embedding_model"}


@dataclass(frozen=True)
class Endpoint:
    model: str
    # Empty for a bare name on the user's own OpenAI-style server, and for one that only litellm can place.
    provider: str
    api_base: str | None
    api_key: str | None = field(repr=False)

    @property
    def name(self) -> str:
        """The model as its provider knows it."""
        return self.model.removeprefix(f"{self.provider}/")

    @property
    def speaks_openai(self) -> bool:
        if self.api_base == _OPENAI_URL:
            return model_facts(self.model).get("mode") != "responses"
        return bool(self.api_base) and self.provider in ("", "openai", "hosted_vllm")

    @property
    def key_variable(self) -> str:
        return _KEYS.get(self.provider or "openai", (f"{self.provider.upper()}_API_KEY",))[0]

    @property
    def where(self) -> str:
        """For messages, without any password in the address."""
        return f"{self.model} at {re.sub(r'//[^/]*@', '//', self.api_base)}" if self.api_base else self.model

    def check_key(self) -> None:
        if self.provider in _KEYS and not self.api_key and not any(map(variable, _KEYS[self.provider])):
            local = " A local server takes any value." if self.api_base not in (None, _OPENAI_URL) else ""
            raise stop_run(
                f"There is no API key for {self.model}. "
                f"Set {self.key_variable} in the project's .env or the environment.{local}"
            )


def default_model(settings: Settings, purpose: str) -> str | None:
    found: str | None = getattr(settings, _SETTING[purpose])
    return found or (settings.model if purpose == "judge" else None)


def find_endpoint(
    settings: Settings,
    purpose: str,
    model: str | None,
    api_base: str | None = None,
    api_key: str | None = None,
) -> Endpoint:
    """`purpose` is model, judge or embedding. There is no built-in default: only the user names a host."""
    model = model or default_model(settings, purpose)
    if not model:
        example = "openai/text-embedding-3-small" if purpose == "embedding" else "openai/gpt-5-mini"
        raise stop_run(
            f'No model is set. Pass model="{example}", or put {_SETTING[purpose]} = "{example}" in the '
            "settings."
        )
    provider = (
        model.partition("/")[0]
        if "/" in model
        else "anthropic"
        if model.startswith("claude")
        else "openai"
        if _OPENAI_NAME.match(model)
        else ""
    )
    prefix = re.sub(r"\W", "_", provider or "openai").upper()
    api_base = (
        api_base or settings.api_base or variable(f"{prefix}_BASE_URL") or variable(f"{prefix}_API_BASE")
    )
    if api_base and (urlsplit(api_base).scheme not in ("http", "https") or not urlsplit(api_base).netloc):
        raise stop_run(f"api_base must be an address such as http://127.0.0.1:8080/v1, not {api_base!r}.")
    api_base = api_base.rstrip("/") if api_base else _OPENAI_URL if provider == "openai" else None
    if api_key:
        register_secret(api_key)
    elif provider in ("openai", "hosted_vllm") or (api_base and not provider):
        api_key = variable(f"{prefix}_API_KEY") and os.environ[f"{prefix}_API_KEY"].strip()
    return Endpoint(model, provider, api_base, api_key)
