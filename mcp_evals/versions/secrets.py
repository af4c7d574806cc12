"""Tells whether a file looks as if it holds a secret. Only the hash of such a file is kept."""

import posixpath
import re

from mcp_evals.project.root import is_dotenv
from mcp_evals.support.redaction import is_secret_name, known_secrets
from mcp_evals.versions.snapshot import SOURCE_SUFFIXES

_SECRET_FILE = re.compile(
    r"(?:^|/)(?:\.env[^/]*|[^/]*\.(?:env|pem|key|p12|pfx|jks|keystore)|id_(?:rsa|dsa|ecdsa|ed25519)"
    r"|[\w.-]*(?:api[_-]?key|(?<![a-z])token|password|secret)(?:\.txt)?"
    r"|[._]?netrc|\.npmrc|\.pypirc|\.pgpass|credentials(?:\.json)?|secrets?\.(?:toml|ya?ml|json))$"
)
_KEY = re.compile(
    rb"-----BEGIN [A-Z ]*PRIVATE KEY|sk-(?:ant|proj|or|svcacct)-[\w-]{12,}|sk_(?:live|test)_\w{16,}"
    # A long run of letters and digits, which a CSS class such as sk-fading-circle-2 does not have.
    rb"|sk-(?<![A-Za-z0-9]sk-)[\w-]{0,20}?(?=[A-Za-z]*\d)[A-Za-z0-9]{16,}"
    rb"|AKIA[0-9A-Z]{16}|AIza[\w-]{30,}|gh[pousr]_[A-Za-z0-9]{30,}|github_pat_\w{30,}|gsk_[A-Za-z0-9]{20,}"
    rb"|hf_[A-Za-z0-9]{30,}|xai-[A-Za-z0-9]{30,}|xox[abp]-[\w-]{10,}|eyJ[\w-]{10,}\.eyJ[\w-]{10,}\."
    rb"|machine \S+\s+login \S+\s+password \S"
    rb"|Bearer (?=[\w.~+/-]*\d)[\w.~+/-]{16,}|AccountKey=[\w+/]{20,}|hooks\.slack\.com/services/T\w+/B\w+/\w+"
)
# Substring tests are many times quicker than the pattern.
_KEY_MARKS = (
    *(b"-----BEGIN", b"sk-", b"sk_", b"AKIA", b"AIza", b"ghp_", b"gho_", b"ghu_", b"ghs_", b"ghr_", b"eyJ"),
    *(b"github_pat_", b"hf_", b"xai-", b"xox", b"Bearer", b"AccountKey", b"hooks.slack", b"machine "),
)
_ADDRESS = re.compile(rb"://([^\s/:@]{0,100}):([^\s/@{}$<>%*]{1,200})@")
_STAND_INS = (b"pass", b"password", b"secret", b"pw", b"pwd", b"xxx")
# A name that is given one word, which is quoted or ends its line, and has both a letter and a digit.
_ASSIGNMENT = re.compile(
    rb"""(?:key|secret|token|password|passwd|pwd)\w{0,20}["'\]]{0,2}[ \t]*"""
    # With a type, as a block of YAML, as an element of XML, or plainly. A call such as SecretStr( may follow.
    rb"""(?::[ \t]*\w+[ \t]*=|:[ \t]*[>|]-?\s+|[:=,>])[ \t]*(?:Secret\w*\()?"""
    rb"""(?:["']([^\s"'{}<>]{8,500})["']|([\w+/=!@#%^&*-]{8,500})(?:[ \t]*\r?$|</))""",
    re.IGNORECASE | re.MULTILINE,
)
_NAME_BEFORE = re.compile(rb"[\w.-]*$")


def looks_secret(name: str, content: bytes) -> bool:
    if (
        is_dotenv(name)
        or _SECRET_FILE.search(name)
        or (any(mark in content for mark in _KEY_MARKS) and _KEY.search(content))
    ):
        return True
    if any(secret.encode(errors="replace") in content for secret in known_secrets()):
        return True
    if any(
        password != user and password.lower() not in _STAND_INS
        for user, password in _ADDRESS.findall(content)
    ):
        return True
    return any(_gives_a_secret(name, found) for found in _ASSIGNMENT.finditer(content))


def _gives_a_secret(file: str, found: re.Match[bytes]) -> bool:
    prefix = _NAME_BEFORE.search(found.string[max(found.start() - 40, 0) : found.start()])
    name = ((prefix[0] if prefix else b"") + re.split(rb"\W", found[0])[0]).decode()
    name, value = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower(), found[1] or found[2]
    is_random = re.search(rb"\d", value) and re.search(rb"[A-Za-z]", value)
    if ("passw" in name and is_secret_name(name)) or (
        name.endswith("pwd") and is_random and b"/" not in value
    ):
        # In code, a word with no quotes is a variable.
        is_text = found[1] or posixpath.splitext(file)[1] not in SOURCE_SUFFIXES
        return bool(is_text and not re.fullmatch(rb"(?i)[\w-]*passw[\w-]*", value))
    longest = max(map(len, re.findall(rb"[A-Za-z0-9+/]+", value)), default=0)
    return bool(is_random) and (
        longest >= 12 if is_secret_name(name) else longest >= 20 and name.endswith("key")
    )
