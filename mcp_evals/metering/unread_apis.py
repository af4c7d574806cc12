"""Tells a call to a model that we have no reader for from an application's other traffic."""

import re
from collections.abc import Mapping
from urllib.parse import SplitResult

from mcp_evals.calls.messages import Body
from mcp_evals.support.text import shorten

# What providers serve for nothing.
_FREE = re.compile(
    r"(count[_-]?tokens|input_tokens|tokenize|/traces/ingest|/moderations|/api/(show|pull)|/cancel|/token)$"
    r"|/(files|uploads|conversations)(/|$)|/(assistants|threads)$|/threads/[^/]+/messages$",
    re.IGNORECASE,
)
# Node reads this pattern too, so it keeps to what both languages write alike.
MODEL_PATH = (
    r"/(chat/)?completions$|/v1/(messages|responses)(/batches)?$|/api/(chat|generate|embed)$|/embeddings$"
    r"|/v\d\w*/(chat|embed|rerank|generate|interactions|batches|ocr|predictions|videos)$"
    r"|/images/(generations|edits|variations)$|/audio/(speech|transcriptions|translations)$"
    r"|:\w*([gG]enerate|[eE]mbed|[pP]redict)\w*$|/model/.+/(invoke|converse)[a-z-]*$|/retrieveAndGenerate"
)
_MODEL_PATH = re.compile(MODEL_PATH)
_PROVIDER_HOST = re.compile(
    r"(^|\.)(openai\.com|anthropic\.com|(openai|ai|cognitiveservices)\.azure\.com|mistral\.ai|cohere\.(com|ai)"
    r"|groq\.com|x\.ai|together\.(xyz|ai)|fireworks\.ai|openrouter\.ai|deepseek\.com|perplexity\.ai|jina\.ai"
    r"|voyageai\.com|replicate\.com|fal\.(ai|run)|elevenlabs\.io|deepgram\.com|router\.huggingface\.co"
    r"|huggingface\.cloud|ai-gateway\.vercel\.sh)$|(generativelanguage|aiplatform)\.googleapis\.com$"
)
_PROVIDER_HEADERS = ("anthropic-version", "x-goog-api-key", "openai-beta", "ai-language-model-id")
_PROVIDER_CLIENT = re.compile(
    r"(Async)?(Azure)?(OpenAI|Anthropic)|litellm|google-genai|ollama|cohere|mistral"
)
_SIGNED_FOR_MODELS = re.compile(r"/(bedrock|sagemaker)[\w-]*/aws4_request")
_QUOTED_ADDRESS = re.compile(r"""["'`]https?://([\w.-]+)(?::[^/"'`]*)?([^"'`?\s]*)""")
_READS_VARIABLE = re.compile(r"environ|getenv|process\.env|ENV\[|env::var", re.IGNORECASE)
_NAMES_BASE_URL = re.compile(r"(OpenAI|Anthropic)\w*\(.*base_?url|base_?url.*/v1\b", re.IGNORECASE)
_MODEL_SETTINGS = ("max_tokens", "max_new_tokens", "n_predict", "generationConfig", "inferenceConfig")
_MODEL_INPUTS = ("messages", "prompt", "input", "inputs", "contents", "texts", "text", "documents", "query")


def model_address_in(source: str) -> str | None:
    """A model's address that is written into a program, other than as the default of a variable."""
    for line in source.splitlines():
        if "://" not in line or line.lstrip().startswith(("#", "//", "*")) or _READS_VARIABLE.search(line):
            continue
        for host, path in _QUOTED_ADDRESS.findall(line):
            is_api = _PROVIDER_HOST.search(host) and re.match(r"/?$|(/\w+)?/v\d", path)
            if is_api or _MODEL_PATH.search(path) or _NAMES_BASE_URL.search(line):
                return str(host)
    return None


def unread_call(url: SplitResult, headers: Mapping[str, str], body: Body | None) -> str | None:
    """For a POST that no reader took: a name for it, if anything about it says that it goes to a model."""
    if _FREE.search(url.path):
        return None
    names = (body or {}).keys()
    is_for_model = (
        _MODEL_PATH.search(url.path)
        or _PROVIDER_HOST.search(url.hostname or "")
        or not headers.keys().isdisjoint(_PROVIDER_HEADERS)
        or _PROVIDER_CLIENT.match(headers.get("user-agent", ""))
        or _SIGNED_FOR_MODELS.search(headers.get("authorization", ""))
        or not names.isdisjoint(_MODEL_SETTINGS)
        or ("model" in names and not names.isdisjoint(_MODEL_INPUTS))
    )
    return f"calls to {shorten((url.hostname or '') + url.path, 80)}" if is_for_model else None
