"""Finds a request's credentials by where they stand: in its headers, its address and its body."""

import re
from functools import lru_cache
from hashlib import blake2b
from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlencode, urlsplit

from mcp_evals.support.redaction import REDACTED, is_secret_name, register_secret

# What a model is to read. It is the user's data, whatever its keys are called.
CONTENT_KEYS = ("messages", "input", "contents", "prompt", "system", "instructions", "systemInstruction")
# Below these, the keys are names that the user chose for a schema's fields or a template's variables.
_NAMED_BY_USER = ("properties", "$defs", "definitions", "enum", "const", "examples", "inputs", "variables")
_LAST_WORDS = (
    *("authorization", "auth", "apikey", "token", "secret", "password", "credential", "credentials"),
    *("cookie", "jwt", "bearer"),
)
_SIGNATURE = re.compile(r"(^|[-_])(sig|signature|hmac|digest|md5|sha256|checksum|nonce)($|[-_])", re.I)
_KEY_NAME = re.compile(
    r"(api|access|secret|private|subscription|auth|client|master|license|functions|embedding)_key$"
    r"|connection_string$"
)
# Other keys, such as that of a prompt or a cache, are told from credentials by their value.
_RANDOM = re.compile(r"(?=[A-Za-z]*\d)[A-Za-z0-9]{20}")
_LONG_WORD = re.compile(r"[\w+=-]{16,}")
_QUERY_PARAMETER = re.compile(r"key|token|secret|sig|credential|password|^code$|^x-amz-", re.IGNORECASE)
_HUMP = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|-")


def is_signature(header: str) -> bool:
    """Whether a header of this name is computed from the request, and so covers its body."""
    return bool(_SIGNATURE.search(header))


@lru_cache(maxsize=4096)
def is_credential_name(name: str) -> bool:
    """For a header or a field of a body. A bare "key" is not enough, since filters have one too."""
    name = _HUMP.sub("_", name).lower()
    if name.endswith("_token") and not is_secret_name(name):
        return False
    return name.rpartition("_")[2] in _LAST_WORDS or bool(_KEY_NAME.search(name))


def is_credential(name: str, value: str) -> bool:
    is_random_key = (
        name[-3:].lower() == "key" and len(name) > 3 and "cache" not in name and _RANDOM.search(value)
    )
    return is_credential_name(name) or value.startswith(("Bearer ", "Basic ")) or bool(is_random_key)


def masked(text: str) -> str:
    """For a header or an address, where any long word may be a token. Its mark only shows that it changed."""
    return _LONG_WORD.sub(lambda word: "#" + blake2b(word[0].encode(), digest_size=2).hexdigest(), text)


def hide(credential: str) -> None:
    """Redact it from now on, unless it is a local server's dummy key, such as "not-needed"."""
    if len(credential) >= 20 or (len(credential) >= 8 and any(map(str.isdigit, credential))):
        register_secret(credential)


def bare(credential: str) -> str:
    """Without a scheme such as "Bearer"."""
    return credential.rpartition(" ")[2]


def address_without_credentials(url: SplitResult, found: list[str]) -> str:
    """The credentials are added to `found`."""
    address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}"
    if "@" in url.netloc:
        found.append(url.password or url.username or "")
    if not url.query:
        return address
    pairs = parse_qsl(url.query, keep_blank_values=True)
    found += [value for name, value in pairs if _QUERY_PARAMETER.search(name)]
    kept = sorted((pair for pair in pairs if not _QUERY_PARAMETER.search(pair[0])), key=lambda pair: pair[0])
    return f"{address}?{urlencode(kept)}" if kept else address


def body_without_credentials(body: dict[str, Any], found: list[str]) -> dict[str, Any]:
    """A copy in which each credential is replaced by a mark. They are added to `found`."""
    return {
        name: value if name in CONTENT_KEYS else _without(name, value, "", found)
        for name, value in body.items()
    }


def _without(name: str, value: Any, parent: str, found: list[str]) -> Any:
    if name in _NAMED_BY_USER or name.endswith(("_variables", "Variables")):
        return value
    if type(value) is dict:
        return {key: _without(key, item, name, found) for key, item in value.items()}
    if type(value) is list:
        return [_without(name, item, parent, found) for item in value]
    if type(value) is not str:
        return value
    is_key = name == "key" and parent in ("authentication", "auth", "parameters")
    if is_key or is_credential(name, value):
        found += {value, bare(value)}
        return REDACTED
    if value.startswith(("http://", "https://")) and ("?" in value or "@" in value):
        try:
            before = len(found)
            address = address_without_credentials(urlsplit(value), found)
        except ValueError:
            return value
        return address if len(found) > before else value
    return value
