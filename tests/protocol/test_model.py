import pytest
from pydantic import Field

from slsi.protocol.errors import InputError
from slsi.protocol.model import Model


class Box(Model):
    width: int = Field(ge=1)
    weight: float = 1.0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "the setting 'width' is missing"),
        ({"width": 0}, "width: input should be greater than or equal to 1, not 0"),
        ({"width": 1, "weight": float("nan")}, "weight: input should be a finite number, not nan"),
        ({"width": 1, "wieght": 2}, "unknown setting 'wieght' (did you mean 'weight'?)"),
        ({"width": 1, "z": 2}, "unknown setting 'z' (known: width, weight)"),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(InputError) as caught:
        Box(**values)
    assert str(caught.value) == message


def test_a_changed_copy_is_validated():
    assert Box(width=1, weight=3).replace(width=2) == Box(width=2, weight=3)
    with pytest.raises(InputError, match="width"):
        Box(width=1).replace(width=0)
