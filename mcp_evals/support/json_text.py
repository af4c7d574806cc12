"""Writes and reads JSON, with the same result whether or not orjson is there to make it quicker."""

import json
import math
import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
_SHORT_EXPONENT = re.compile(r"e-0\d(?:[,\]}]|$)")
_STRING_OR_SHORT_EXPONENT = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|(\d)(?:\.(\d+))?e-0(\d)')
_ENCODERS = {
    sort_keys: json.JSONEncoder(
        ensure_ascii=False, separators=(",", ":"), check_circular=False, allow_nan=False, sort_keys=sort_keys
    ).encode
    for sort_keys in (False, True)
}


def encode(plain: Any, *, sort_keys: bool = False) -> str:
    """Compact JSON text of plain data, fit for SQLite and UTF-8. NaN and infinity become null."""
    if _orjson is not None:
        try:
            packed: bytes = _orjson.dumps(plain, option=_orjson.OPT_SORT_KEYS if sort_keys else 0)
            return packed.decode()
        except TypeError:
            # It refuses lone surrogates, keys that are not text, and integers of over 64 bits.
            pass
    return _standard_encode(plain, sort_keys)


def decode(text: str | bytes) -> Any:
    """The value of JSON text, read quickly, for logs and other large input. Bad text is a ValueError.

    A byte-order mark, a stray byte, half an emoji and NaN are accepted. An integer of over 64 bits becomes
    a float, as it does in orjson, so use `json.loads` where every digit matters.
    """
    if _orjson is not None:
        try:
            return _orjson.loads(text)
        except ValueError:
            pass
    if not isinstance(text, str):
        text = text.decode("utf-8", "replace")
    try:
        return _standard_decode(text.removeprefix("\ufeff"))
    except RecursionError:
        raise ValueError("The JSON is nested too deeply.") from None


def parsed_or(text: str | bytes, otherwise: Any) -> Any:
    """The value of text that may or may not be JSON, with every digit kept."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return otherwise


def _standard_encode(plain: Any, sort_keys: bool = False) -> str:
    try:
        text = _ENCODERS[sort_keys](plain)
    except ValueError:
        text = _ENCODERS[sort_keys](_only_finite(plain))
    if "e-0" in text and _SHORT_EXPONENT.search(text):
        text = _STRING_OR_SHORT_EXPONENT.sub(_as_orjson_spells_it, text)
    return text if text.isascii() else _SURROGATE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _only_finite(plain: Any) -> Any:
    if isinstance(plain, dict):
        return {key: _only_finite(item) for key, item in plain.items()}
    if isinstance(plain, list | tuple):
        return [_only_finite(item) for item in plain]
    return None if isinstance(plain, float) and not math.isfinite(plain) else plain


def _as_orjson_spells_it(found: re.Match[str]) -> str:
    """Python's 1.5e-05 is 0.000015 there, and its 1.5e-06 is 1.5e-6."""
    first_digit, other_digits, exponent = found.groups("")
    if not exponent:
        return found[0]
    if exponent == "5":
        return f"0.0000{first_digit}{other_digits}"
    return found[0].replace("e-0", "e-")


def _integer(digits: str) -> int | float:
    number = int(digits)
    return number if -(2**63) <= number < 2**64 else float(digits)


_standard_decode = json.JSONDecoder(parse_int=_integer).decode


def _orjson_if_it_agrees() -> Any:
    """A project may have any release of orjson, and some spell numbers differently."""
    sample = [1e15, 1e16, 1.5e-5, 1.5e-7, 1e-10, -0.0, math.nan, {"é": "\x00\b\x7f\u2028/"}]
    numbers = "[18446744073709551615,18446744073709551617,-9223372036854775809,0.1,1E2]"
    try:
        import orjson

        writes_alike = orjson.dumps(sample).decode() == _standard_encode(sample)
        reads_alike = repr(orjson.loads(numbers)) == repr(_standard_decode(numbers))
    except Exception:
        return None
    return orjson if writes_alike and reads_alike else None


_orjson = _orjson_if_it_agrees()
