import json

from hypothesis import given
from hypothesis import strategies as st

from mcp_evals.core.storable import encode, to_plain

LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
TEXT = st.text(st.characters(max_codepoint=0xDBFF), max_size=5)


@given(
    st.recursive(LEAVES | TEXT, lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner), max_leaves=10)
)
def test_plain_data_survives_storing(value):
    assert json.loads(encode(to_plain(value)).encode()) == value


def test_keys_that_json_would_merge_lose_no_value():
    assert to_plain({1: "a", "1": "b"}) == [["1", "a"], ["1", "b"]]
