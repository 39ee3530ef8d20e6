"""The protocols that a scenario can run."""

import importlib

from slsi.scripts.scenarios.stage import Driver

DRIVERS = {
    "slsi": "search.SearchDriver",
    "paillier": "paillier.PaillierDriver",
    "star": "star.StarDriver",
    "authentication": "authentication.AuthenticationDriver",
}


def driver_type(protocol: str) -> type[Driver]:
    module, name = DRIVERS[protocol].split(".")
    found: type[Driver] = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return found
