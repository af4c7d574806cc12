"""Keeps API keys out of everything that is stored or shown."""

import os
import re
from collections.abc import Mapping
from functools import cache
from hashlib import blake2b
from operator import methodcaller
from typing import Any

REDACTED = "[redacted]"

_SECRET_NAME = re.compile(
    r"(?:^|[_.-])(?:API_?KEY|ACCESS_KEY|PRIVATE_KEY|SECRET|TOKEN|PASSWORD|PASSWD|AUTHORIZATION)(?:$|[_.-])",
    re.IGNORECASE,
)
_POINTER_NAME = re.compile(r"_(?:FILE|PATH|DIR|URL|ENV|NAME|TYPE|HEADER)$", re.IGNORECASE)
# A tokenizer's tokens, such as EOS_TOKEN=<|im_end|>, are words of a model and no credentials.
_MODEL_TOKEN_NAME = re.compile(
    r"(?:^|[_.-])(?:EOS|BOS|EOT|PAD|UNK|SEP|CLS|MASK|STOP|START|END|SPECIAL|IMAGE)[_.-]TOKEN(?:$|[_.-])", re.I
)
_MODEL_TOKEN = re.compile(r"<[^<>]*>|\[[/A-Z_]+\]")
_KEY_SHAPES = re.compile(
    # The look-behind lets "task-..." and "risk-..." pass, but not a key after an escaped line break.
    r"(?:(?<![A-Za-z0-9])|(?<=\\[nrt]))(?:"
    r"sk-(?:ant|proj|or|svcacct)-[\w-]{12,}|(?<!/)sk-(?=[\w-]*[A-Z0-9])[\w-]{16,}|sk_(?:live|test)_\w{16,}"
    r"|AKIA[0-9A-Z]{16}|AIza[\w-]{30,}|gh[pousr]_[A-Za-z0-9]{30,}|github_pat_\w{30,}"
    r"|gsk_[A-Za-z0-9]{20,}|hf_[A-Za-z0-9]{30,}|xai-[A-Za-z0-9]{30,}|xox[abp]-[\w-]{10,})"
    # A long random key counts even in the middle of a word, as after %20 in an address.
    r"|sk-(?=[\w-]{0,40}[A-Z])(?=[\w-]{0,60}\d)[\w-]{40,}"
    r"|(?<=Bearer )(?=[\w.~+/-]*\d)[\w.~+/-]{16,}=*"
    # A signed address gives access to its file.
    r"|(?:(?<=[?&]sig=)|(?<=Signature=)|(?<=Security-Token=))[\w%+/=-]{16,}",
    re.ASCII,
)
# Substring tests are many times quicker than the pattern, and nearly all text passes them.
_KEY_MARKS = ("sk-", "AKIA", "AIza", "xai-", "xox", "Bearer ")
# One split at the underscores is quicker than a search for each of these.
_ends_in_prefix = methodcaller("endswith", ("sk", "ghp", "gho", "ghu", "ghs", "ghr", "github", "hf"))
_MARKS_IN_ADDRESSES = ("sig=", "Signature=", "Security-Token=")

_known: tuple[str, ...] = ()
_environment_read = False


def is_secret_name(name: str) -> bool:
    if not _SECRET_NAME.search(name):
        return False
    return not _POINTER_NAME.search(name) and not _MODEL_TOKEN_NAME.search(name)


def register_secret(value: str) -> None:
    """Redact this value from now on. Words and numbers are left, since they occur in ordinary text."""
    global _known
    ordinary = len(value) < 8 or value.isdigit() or (value.isalpha() and len(value) < 16)
    if not ordinary and not _MODEL_TOKEN.fullmatch(value) and value not in _known:
        _known = tuple(sorted((*_known, value), key=len, reverse=True))


def register_secrets(named: Mapping[str, object]) -> None:
    """Redact the values of the variables or flags whose names mark them as secrets."""
    for name, value in named.items():
        if not isinstance(value, str):
            continue
        random_key = name.upper().endswith("KEY") and len(value) >= 16 and re.search(r"\d", value)
        if random_key or is_secret_name(name):
            register_secret(value)


def known_secrets() -> tuple[str, ...]:
    """The values that are redacted wherever they occur, longest first."""
    global _environment_read
    if not _environment_read:
        _environment_read = True
        register_secrets(os.environ)
    return _known


def redact(text: str) -> str:
    if len(text) < 8:
        return text
    for secret in known_secrets():
        text = text.replace(secret, REDACTED)
    if _has_mark(text):
        text = _KEY_SHAPES.sub(REDACTED, text)
    return text


def _has_mark(text: str) -> bool:
    has = text.__contains__
    return (
        any(map(has, _KEY_MARKS))
        or any(map(_ends_in_prefix, text.split("_")[:-1]))
        or (has("=") and any(map(has, _MARKS_IN_ADDRESSES)))
    )


def redact_name(name: str) -> str:
    """As `redact`, for an id or a key of a dict: names that differed stay different."""
    redacted = redact(name)
    if redacted == name:
        return name
    return f"{redacted}-{blake2b(name.encode(errors='backslashreplace'), digest_size=5).hexdigest()}"


def may_hold_secret(encoded: str) -> bool:
    """A quick test of JSON text. False means that `redact_all` would change nothing in it."""
    if any(_unescaped_part(secret) in encoded for secret in known_secrets()):
        return True
    return _has_mark(encoded) and bool(_KEY_SHAPES.search(encoded))


@cache
def _unescaped_part(secret: str) -> str:
    """JSON escapes some characters, so look for the longest stretch that it leaves alone."""
    return max(re.split(r'[^ -~]|["\\]', secret), key=len)


def redact_all(value: Any) -> Any:
    """Redact every string in plain JSON data."""
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, dict):
        return {
            redact_name(key) if isinstance(key, str) else key: redact_all(item) for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [redact_all(item) for item in value]
    return value
