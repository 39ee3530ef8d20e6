"""Sealed tables under attack."""

from slsi.scripts.trials.tables.setting import tables_setting

__all__ = ["tables_setting"]
