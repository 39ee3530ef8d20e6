"""A job's keywords, checked as the command line checks its flags."""

from numbers import Integral, Real
from typing import Any, get_origin

import numpy as np

from slsi.clients.reading import DataOptions
from slsi.protocol.errors import InputError


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], DataOptions]:
    """The hash options and the data options. None means "not given"."""
    hashing: dict[str, Any] = {}
    reading: dict[str, Any] = {}
    for name, value in options.items():
        if value is None:
            continue
        if isinstance(value, np.generic):
            value = value.item()
        if field := DataOptions.model_fields.get(name):
            one_of_many = get_origin(field.annotation) is tuple and isinstance(value, str)
            reading[name] = (value,) if one_of_many else value
        else:
            hashing[name] = value
    return hashing, DataOptions(**reading)


def data_options(options: dict[str, Any]) -> DataOptions:
    """For a job whose hash options were fixed when its cluster was made."""
    hashing, reading = split_options(options)
    return DataOptions(**hashing) if hashing else reading  # which names the unknown one


def whole(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least:,}" if most == np.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} is a whole number {span}, not {value!r:.40}")
    return int(value)


def share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} is a number from 0 to 1, not {value!r:.40}")
    return float(value)
