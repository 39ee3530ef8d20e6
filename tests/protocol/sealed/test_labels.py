import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.sealed.labels import is_label, label_key, open_labels, seal_ids
from support.parties import seeded_key
from support.sealed import ID_KEY


@given(st.text(max_size=300))
@example("")
@example("a\0\0")
@example("\x80À")
@example("x" * 4062)
def test_any_id_comes_back_from_its_label_however_that_is_padded(name):
    (label,) = seal_ids(ID_KEY, [name])
    assert is_label(label)
    assert open_labels(ID_KEY, [label, label + bytes(32), bytes(48)]) == [name, name, None]


def test_a_label_shows_an_ids_length_only_in_steps_of_16_bytes():
    labels = seal_ids(ID_KEY, ["x" * length for length in (1, 14, 15, 30, 31)])
    assert list(map(len, labels)) == [32, 32, 48, 48, 64]


def test_an_id_too_long_for_a_label_is_refused():
    with pytest.raises(InputError, match=r"4,063 bytes.*4,062"):
        seal_ids(ID_KEY, ["x" * 4063])


def test_a_spoilt_label_or_another_key_is_an_error_and_never_another_id():
    (label,) = seal_ids(ID_KEY, ["alice"])
    for at in range(len(label)):
        with pytest.raises(ProtocolError, match="do not fit"):
            open_labels(ID_KEY, [label[:at] + bytes([label[at] ^ 2]) + label[at + 1 :]])
    with pytest.raises(ProtocolError, match="do not fit"):
        open_labels(label_key(seeded_key("other", 1)), [label])


@pytest.mark.parametrize("label", [b"", bytes(32), b"\1" * 16, b"\2" * 33, b"\3" * 32])
def test_other_shapes_are_no_labels(label):
    assert not is_label(label)
