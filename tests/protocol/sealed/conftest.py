from functools import cache

import pytest

from slsi.protocol.ot.base import sodium

CURVE = (
    "crypto_scalarmult_ed25519_noclamp",
    "crypto_scalarmult_ed25519_base_noclamp",
    "crypto_core_ed25519_is_valid_point",
    "crypto_core_ed25519_add",
    "crypto_core_ed25519_sub",
)
REMEMBERED = {name: cache(getattr(sodium, name)) for name in CURVE}


@pytest.fixture(autouse=True)
def remembered_curve_points(monkeypatch):
    """Seeded connections repeat the same base OTs, which would take most of these tests' time."""
    for name, function in REMEMBERED.items():
        monkeypatch.setattr(sodium, name, function)
