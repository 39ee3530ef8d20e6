"""A sealed cluster under attack."""

from slsi.scripts.trials.sealed.reading import read_holdings
from slsi.scripts.trials.sealed.servers import attempt_sealed
from slsi.scripts.trials.sealed.setting import clear_sealed_world, sealed_setting

__all__ = ["attempt_sealed", "clear_sealed_world", "read_holdings", "sealed_setting"]
