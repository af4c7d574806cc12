"""Where a model is served, and with which key."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from urllib.parse import urlsplit

from mcp_evals.calls.catalog import SELF_HOSTED, model_facts
from mcp_evals.core.context import current_run
from mcp_evals.llm.spending import stop_run
from mcp_evals.project import root as project
from mcp_evals.project.settings import Settings
from mcp_evals.support.redaction import register_secret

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
# These have no address of their own, so the `api_base` setting is the only one that can be meant.
_WITHOUT_ADDRESS = ("", "azure", "azure_ai", "litellm_proxy", "openai_like", *SELF_HOSTED)
_OPENAI_NAME = re.compile(r"(responses/)?(ft:)?(gpt-|chatgpt-|o\d|text-embedding-)")
_OPENAI_URL = "https://api.openai.com/v1"
_SETTING = {"model": "model", "judge": "judge_model", "embedding": "embedding_model"}
# What litellm needs besides a key, by provider. Each parameter is its variable in lower case.
_CREDENTIALS = {
    "bedrock": ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_REGION_NAME"),
    "vertex_ai": ("VERTEX_PROJECT", "VERTEX_LOCATION", "VERTEX_CREDENTIALS"),
}
_environment: ContextVar[Mapping[str, str] | None] = ContextVar("mcp_evals_environment", default=None)


@contextmanager
def using_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Endpoints found inside take their addresses and keys from here, not from `os.environ`."""
    token = _environment.set(variables)
    try:
        yield
    finally:
        _environment.reset(token)


def _variable(name: str) -> str | None:
    variables = _environment.get()
    return project.variable(name) if variables is None else variables.get(name) or None


@dataclass(frozen=True)
class Endpoint:
    """A model as the user named it, with the address and the key that its calls use."""

    model: str
    # Empty for a bare name on the user's own OpenAI-style server, and for one that only litellm can place.
    provider: str
    api_base: str | None
    api_key: str | None = field(repr=False)
    credentials: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    @property
    def name(self) -> str:
        """The model as its provider knows it."""
        return self.model.removeprefix(f"{self.provider}/")

    @property
    def host(self) -> str | None:
        """None where litellm chooses the address."""
        return _host_of(self.api_base) if self.api_base else None

    @property
    def speaks_openai(self) -> bool:
        """Whether it takes OpenAI's chat completions as they are, so that litellm is not needed."""
        if not self.api_base or self.provider not in ("", "openai", "hosted_vllm"):
            return False
        if self.provider != "openai" or not _OPENAI_NAME.match(self.name):
            return not self.name.startswith("responses/")
        return not self.name.startswith("responses/") and model_facts(self.model).get("mode") != "responses"

    @property
    def key_variable(self) -> str:
        """The environment variable that holds the provider's key."""
        return _KEYS.get(self.provider or "openai", (f"{self.provider.upper()}_API_KEY",))[0]

    @property
    def where(self) -> str:
        """For messages, without any password or query in the address."""
        if not self.api_base:
            return self.model
        return f"{self.model} at {re.sub(r'//[^/]*@', '//', self.api_base).partition('?')[0]}"

    def check_key(self) -> None:
        """Stop the run if the provider is known to need a key and there is none."""
        if self.api_key or self.provider not in _KEYS or any(map(_variable, _KEYS[self.provider])):
            return
        if (run := current_run()) and run.replay_only:
            return
        local = " A local server takes any value." if self.api_base not in (None, _OPENAI_URL) else ""
        raise stop_run(
            f"There is no API key for {self.model}. "
            f"Set {self.key_variable} in the project's .env or the environment.{local}"
        )


@lru_cache(maxsize=64)
def _host_of(api_base: str) -> str | None:
    try:
        address = urlsplit(api_base)
        return address.hostname if address.scheme in ("http", "https") and address.port != 0 else None
    except ValueError:
        return None


def provider_of(model: str) -> str:
    """The provider that a model's name states or implies. Empty if it does neither."""
    if "/" in model:
        return model.partition("/")[0]
    if model.startswith("claude"):
        return "anthropic"
    return "openai" if _OPENAI_NAME.match(model) else ""


def same_provider(model: str, other: str) -> bool:
    """Whether an address or a key that was given for one of these models may be used for the other."""
    return (provider_of(model) or "openai") == (provider_of(other) or "openai")


def default_model(settings: Settings, purpose: str) -> str | None:
    """The model that the settings name for this purpose. A judge falls back on `model`."""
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
            f'No model is set. Pass model="{example}", or put {_SETTING[purpose]} = "{example}" in '
            f"{settings.file}."
        )
    provider = provider_of(model)
    prefix = re.sub(r"\W", "_", provider or "openai").upper()
    api_base = api_base or _configured_address(settings, model, prefix)
    if api_base and not _host_of(api_base):
        raise stop_run(f"api_base must be an address such as http://127.0.0.1:8080/v1, not {api_base!r}.")
    if api_base:
        api_base = api_base.rstrip("/")
    elif provider == "openai":
        api_base = _OPENAI_URL
    api_key = api_key or _key_in_environment(provider, prefix, has_address=bool(api_base))
    # User code may have set it after the run began.
    register_secret(api_key or "")
    credentials = [
        (name.lower(), value) for name in _CREDENTIALS.get(provider, ()) if (value := _variable(name))
    ]
    return Endpoint(model, provider, api_base, api_key, tuple(credentials))


def _key_in_environment(provider: str, prefix: str, *, has_address: bool) -> str | None:
    """None leaves it to litellm, which knows other ways to sign in."""
    if not provider and not has_address:
        return None
    names = [name for name in _KEYS.get(provider, [f"{prefix}_API_KEY"]) if name.endswith("_API_KEY")]
    return next((value.strip() for name in names if (value := _variable(name))), None)


def _configured_address(settings: Settings, model: str, prefix: str) -> str | None:
    """The `api_base` setting, unless it belongs to another provider, or else the provider's own variable."""
    provider = provider_of(model)
    first_named = settings.model or settings.judge_model or settings.embedding_model
    only_in_openai_format = provider == "openai" and not _OPENAI_NAME.match(model.removeprefix("openai/"))
    if settings.api_base and (same_provider(model, first_named or "") or not provider):
        return settings.api_base
    if address := _variable(f"{prefix}_BASE_URL") or _variable(f"{prefix}_API_BASE"):
        return address
    if not settings.api_base or provider in _WITHOUT_ADDRESS or only_in_openai_format:
        return settings.api_base
    if not first_named:
        raise stop_run(
            f"The api_base setting does not say whom it serves, so the key for {model} is not sent there. "
            f'If it serves that model, add model = "{model}" to {settings.file}. If not, name the model '
            f"that it does serve there, or set {prefix}_BASE_URL."
        )
    return None
