"""The settings that a sweep tries, and the flags that give one."""

import contextlib
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
from pydantic import BaseModel

from slsi.protocol.errors import InputError
from slsi.protocol.families import FAMILIES, family_type
from slsi.protocol.families.base import Family
from slsi.protocol.families.sealed import SEALED
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.files import options_with

_BITS = (128, 256, 512, 1024, 2048)
_DIALS: dict[str, list[dict[str, Any]]] = {
    "simhash": [{"combiner": "xor", "k": k} for k in (1, 3, 5, 7, 9, 11)]
    + [{"combiner": "table", "k": k} for k in (2, 4, 8, 12)],
    "minhash": [{"k": k} for k in (1, 2, 3, 5, 7, 11)],
    "rr-simhash": [{"alpha": alpha} for alpha in (1.0, 2.5)],
    "corrupted-bits": [{"corruption": share} for share in (0.25, 0.5)],
    "noise-before": [{"sigma": sigma} for sigma in (0.02, 0.1)],
    "noise-after": [{"sigma": sigma} for sigma in (0.25, 1.0)],
}
_MODELS: tuple[type[BaseModel], ...] = (*FAMILIES.values(), Parameters)
_SWITCHES = {
    name
    for model in _MODELS
    for name, field in model.model_fields.items()
    if field.default is False
}
"""The flags that have no --no- form."""
_RIVALS = {
    "cosine": ("simhash", "rr-simhash", "noise-after"),
    "Jaccard": ("minhash", "bbit-minhash"),
}


def relatives(parameters: Parameters) -> list[Parameters]:
    """These parameters, then the same family and length with more hiding and with less."""
    flat = parameters.flat()
    same = [d for d in _dials(parameters) if d.get("combiner") == flat.get("combiner")]
    others = _valid({**flat, **dial} for dial in same)
    return [parameters, *(other for other in others if other != parameters)]


def other_projection(parameters: Parameters) -> list[Parameters]:
    """These parameters with the other projection, if there is one."""
    flat = parameters.flat()
    other = {"hadamard": "dense", "dense": "hadamard"}.get(flat.get("projection", ""))
    return list(_valid([{**flat, "projection": other}])) if other else []


def sealed_twin(parameters: Parameters, *records: Records) -> Parameters | None:
    """Sealed search by the same measure and threshold, if it can take these records."""
    if parameters.sealed:
        return parameters
    own = {"threshold": parameters.threshold, "release_scores": parameters.release_scores}
    for name, kind in SEALED.items():
        if kind.measure.name != parameters.family.measure.name:
            continue
        options: dict[str, Any] = {"family": name, **own}
        if "dim" in kind.model_fields:
            options["dim"] = np.shape(records[0])[1]
        if "reach" in kind.model_fields:
            longest = max(float(np.linalg.norm(some, axis=1).max()) for some in records)
            options["reach"] = 1.15 * (longest + min(parameters.threshold, longest)) or 1.0
        return next(_valid([options]), None)
    return None


def settings(start: Parameters, given: dict[str, Any], dim: int | None) -> list[Parameters]:
    """Everything to try. What the user gave stays fixed, wherever a family has that option."""
    names = [start.family.name]
    if "family" not in given:
        names = list(_RIVALS.get(start.family.measure.name, names))
    shared = {
        name: value for name, value in start.flat().items() if name in Parameters.model_fields
    }
    chosen: list[Parameters] = []
    for name in names:
        kind = FAMILIES[name]
        fixed = {key: value for key, value in given.items() if key in kind.model_fields}
        if given.keys() & {"k", "combiner"} - fixed.keys():
            continue
        base = {**shared, "family": name, **options_with(kind, dim, fixed)}
        for first in _valid([base]):
            grid = product(_dials(first), _BITS)
            tried = _valid({**base, **dial, "bits": bits, **fixed} for dial, bits in grid)
            chosen += tried
    return [parameters for n, parameters in enumerate(chosen) if parameters not in chosen[:n]]


def _dials(parameters: Parameters) -> list[dict[str, Any]]:
    family: Family = parameters.family
    if family.measure.is_distance:
        return [{"step": parameters.threshold * times} for times in (1.5, 2, 3, 5, 8)]
    if epsilon := getattr(family, "epsilon", None):
        return [{"epsilon": epsilon * times} for times in (0.25, 0.5, 1, 2, 4)]
    return _DIALS.get(family.name, [{}])


def _valid(options: Any) -> Iterator[Parameters]:
    for flat in options:
        with contextlib.suppress(InputError):  # not every family comes in every length
            yield Parameters.choose(**flat)


def label(flat: dict[str, Any], given: Iterable[str] = ()) -> str:
    """The flags that give these parameters. `given` names the options that the user fixed."""
    return " ".join(as_flags(as_keywords(flat, given)))


def as_keywords(flat: dict[str, Any], given: Iterable[str] = ()) -> dict[str, Any]:
    """The options that give these parameters, without those that follow from the data."""
    names = ("family", "combiner", "k", "b", "step", "alpha", "corruption", "sigma", "epsilon")
    shown = {name: flat[name] for name in ("sealed", *names, "min_size", "bits") if name in flat}
    is_distance = family_type(flat["family"]).measure.is_distance
    shown["radius" if is_distance else "threshold"] = flat["threshold"]
    shown |= {name: flat[name] for name in given if name in flat and name != "threshold"}
    return {name: value for name, value in shown.items() if value is not None}


def as_flags(keywords: dict[str, Any]) -> list[str]:
    """The words of a command line. No number is rounded."""
    words = []
    for name, value in keywords.items():
        flag = name.replace("_", "-")
        if not isinstance(value, bool):
            words += [f"--{flag}", str(value).removesuffix(".0")]
        elif value or name not in _SWITCHES:
            words.append(f"--{flag}" if value else f"--no-{flag}")
    return words
