"""Whatever msgpack can hold, for property tests."""

from hypothesis import strategies as st

_TEXT = st.text("abü\0", max_size=4)
_BYTES = st.binary(max_size=16)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | _TEXT | _BYTES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_TEXT | _BYTES, inner, max_size=3),
    max_leaves=4,
)
