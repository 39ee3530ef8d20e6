"""Strategies that spoil what is valid: random bytes alone never get past the first check."""

import json
import os

from hypothesis import settings
from hypothesis import strategies as st

_TELLING = [b"\0", b"\xff" * 4, b"\x7f\xff\xff\xff", b"\n", b",", b'"', b"[", b"{", b":", b"-"]
_TELLING += [b"9" * 20, b"1e999", b"nan", b"\\ud800", b"null", b" ", b"\r", b";", b"0"]

scalars = st.one_of(
    st.sampled_from([None, True, 0, -1, 1, 2, 0.5, 1e308, 1e-320, 2**31, 2**63, 10**400, "\ud800"]),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=5,
)


def examples(count):
    """SLSI_FUZZ=100 tries 100 times as many."""
    return settings(max_examples=count * int(os.environ.get("SLSI_FUZZ", 1)))


@st.composite
def spoilt_bytes(draw, valid):
    """Patched, cut short, or with parts repeated or out of order."""
    data = bytearray(valid)
    for _ in range(draw(st.integers(1, 3))):
        at, length = draw(st.integers(0, len(data))), draw(st.sampled_from([0, 1, 1, 4, 16]))
        match draw(st.sampled_from(["patch", "patch", "patch", "cut", "move", "repeat"])):
            case "patch":
                data[at : at + length] = draw(st.sampled_from(_TELLING) | st.binary(max_size=4))
            case "cut":
                del data[at:]
            case "move":
                data = data[at:] + data[:at]
            case "repeat":
                data[at:at] = data[at : at + length] * 3
    return bytes(data)


@st.composite
def spoilt_json(draw, valid):
    """Still JSON, with one value anywhere in it replaced or left out."""
    document = json.loads(valid)
    holder, key = draw(st.sampled_from(list(_places(document))))
    if draw(st.integers(0, 5)) == 5:
        del holder[key]
    else:
        holder[key] = draw(scalars | values)
    return json.dumps(document).encode()


def _places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])
