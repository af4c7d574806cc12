import datetime
import decimal
import json
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import patch

import attrs
import numpy
import pandas
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mcp_evals.support import json_text
from mcp_evals.support.storable import canonical, encode, to_plain, unreadable_part

LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
TEXT = st.text(st.characters(max_codepoint=0xDBFF), max_size=5)


def nested(leaves):
    return st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner), max_leaves=10)


@given(nested(LEAVES | TEXT))
def test_plain_data_survives_storing(value):
    assert json.loads(encode(to_plain(value)).encode()) == value


@given(nested(LEAVES | TEXT | st.floats() | st.floats(-1e-4, 1e-4) | st.just('"1.5e-05,\\')), st.booleans())
def test_json_is_written_and_read_alike_without_orjson(value, sort_keys):
    assert json_text._orjson is not None
    text = encode(value, sort_keys=sort_keys)
    read = json_text.decode(text.encode())
    with patch.object(json_text, "_orjson", None):
        assert encode(value, sort_keys=sort_keys) == text
        assert repr(json_text.decode(text.encode())) == repr(read)


@pytest.mark.parametrize("source", ["raise ImportError", "dumps = lambda *a, **k: b'[1e16]'; loads = eval"])
def test_a_missing_or_different_orjson_is_not_used(tmp_path, source):
    (tmp_path / "orjson.py").write_text(source)
    code = "from mcp_evals.support.storable import encode; print(encode({'a': [1.5e-5, 1e16]}))"
    path = [str(tmp_path), str(Path(json_text.__file__).parents[2])]
    done = subprocess.run(
        [sys.executable, "-S", "-c", f"import sys; sys.path[:0] = {path}; {code}"],
        capture_output=True,
        text=True,
    )
    assert done.stdout == '{"a":[0.000015,1e+16]}\n', done.stderr


def test_decode_takes_damaged_text_and_refuses_what_is_no_json():
    assert json_text.decode(b'\xef\xbb\xbf["\\ud83d", "\xff"]') == ["\ud83d", "\ufffd"]
    for text in ("{", "[" * 100_000):
        with pytest.raises(ValueError):
            json_text.decode(text)


def test_keys_that_json_would_merge_lose_no_value():
    assert to_plain({1: "a", "1": "b"}) == [["1", "a"], ["1", "b"]]


class Document:
    def __init__(self, number, body):
        self.number, self.body = number, body

    def __repr__(self):
        return f"Document({self.number})"


class Private:
    def __init__(self, text):
        self._text = text


class Slotted:
    __slots__ = ("text",)

    def __init__(self, text):
        self.text = text


class Public:
    def __init__(self):
        self.text, self._cache, self._lock = "a", {"at": id(self)}, threading.Lock()


@attrs.define
class Point:
    x: int
    label: str


def with_last(array, value):
    array.flat[-1] = value
    return array


def with_palette(shade):
    image = Image.new("P", (2, 2))
    image.putpalette([shade, 0, 0])
    return image


LOOK_ALIKES = {
    "image": lambda n: Image.new("RGB", (4, 4), (n, 0, 0)),
    "palette": with_palette,
    "long array": lambda n: numpy.insert(numpy.zeros(5000), 2500, n),
    "photograph": lambda n: with_last(numpy.zeros((1080, 1920, 3), "uint8"), n),
    "long frame": lambda n: pandas.DataFrame({"a": [0] * 100 + [n] + [0] * 100}),
    "repeated index": lambda n: pandas.DataFrame({"a": [n, 0]}, index=[0, 0]),
    "series": lambda n: pandas.Series([5], index=[f"row {n}"]),
    "short repr": lambda n: Document(12, n),
    "private": Private,
    "slots": Slotted,
    "secret": lambda n: pydantic.SecretStr(f"word {n}"),
    "nested": lambda n: {"pages": [Document(1, Private(n))]},
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_values_that_look_alike_are_known_by_their_content(name):
    make = LOOK_ALIKES[name]
    assert canonical(make(1)) == canonical(make(1)) != canonical(make(2))
    assert unreadable_part(make(1)) is None


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ({"b": 1e-5, "a": ("é", None)}, '{"a":["\\u00e9",null],"b":1e-05}'),
        (b"\x89PNG\r\n\x1a\n", "\"b'\\\\x89PNG\\\\r\\\\n\\\\x1a\\\\n'\""),
        ([datetime.date(2026, 1, 2), decimal.Decimal("3.50"), Path("a")], '["2026-01-02","3.50","a"]'),
        (Point(1, "a b"), "\"Point(x=1, label='a b')\""),
        ([1 + 2j, range(3), len], '["(1+2j)","range(0, 3)","<built-in function len>"]'),
        (Public(), '{"text":"a"}'),
        (numpy.eye(2), "[[1.0,0.0],[0.0,1.0]]"),
        (pandas.DataFrame({"a": [1]}), '{"a":{"0":1}}'),
        (pandas.Series([1]), "[1]"),
    ],
)
def test_the_text_behind_released_case_ids_stays(value, text):
    assert canonical(value) == text


def test_a_part_that_cannot_be_read_is_named():
    assert unreadable_part({"a": [lambda: 1]}) == "function"
    assert unreadable_part(n for n in "ab") == "generator"
