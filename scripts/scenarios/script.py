"""A scenario file, read and checked before anything starts."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

from pydantic import Field, StrictBool, model_validator

from slsi.proto.documents import read_file
from slsi.proto.wire.relay import PRESETS, Shape
from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type
from slsi.protocol.families.sealed import SEALED, SealedFamily
from slsi.protocol.families.tables import TABLES, TablesFamily
from slsi.protocol.model import Model
from slsi.scripts.scenarios.naming import at, choose
from slsi.scripts.scenarios.protocols import repertoire_of
from slsi.scripts.scenarios.stage import Driver, Repertoire, Step

VERSION = 1
ERROR = "error"
"""Any step may expect an error whose message holds some text."""
_NEARNESS = {"threshold", "radius"}


class _File(Model):
    version: int = VERSION
    description: str = ""
    protocol: str = "slsi"
    seed: int = Field(0, ge=0)
    data: dict[str, Any] = Field(default_factory=dict)
    parameters: dict[str, Any] = Field(default_factory=dict)
    tables: dict[str, Any] = Field(default_factory=dict)
    """Parameters that take the place of the others in sealed tables."""
    parties: dict[str, Any] = Field(default_factory=dict)
    links: dict[str, Any] = Field(default_factory=dict)
    steps: list[dict[str, Any]] = Field(min_length=1)


class Expectation(Model):
    equals: StrictBool | float | None = None
    at_least: float | None = None
    at_most: float | None = None
    data_specific: bool = Field(False, exclude=True)
    """It follows from the scenario's own data, and is left out when other data is given."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("give a value, at_least or at_most")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("at_least is above at_most, so nothing could pass")
        return self

    def holds(self, value: float | bool | None) -> bool:
        return (
            value is not None
            and self.equals in (None, value)
            and (self.at_least is None or value >= self.at_least)
            and (self.at_most is None or value <= self.at_most)
        )

    def __str__(self) -> str:
        return " and ".join(
            f"{name.replace('_', ' ').removeprefix('equals')} {shown(value)}".strip()
            for name, value in self.model_dump(exclude_none=True).items()
        )


def shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:z.0f}" if value.is_integer() else f"{value:.4g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "not measurable" if value is None else str(value)


@dataclass(frozen=True)
class Planned:
    do: str
    step: Step[Any]
    expect: dict[str, Expectation]
    error: str | None


@dataclass(frozen=True)
class Script:
    name: str
    folder: Path
    """What a data file's path is relative to."""
    file: _File
    driver: type[Driver]
    shapes: dict[str, Shape]
    steps: list[Planned]


def built_in() -> dict[str, str]:
    """The text of each built-in scenario, by name."""
    found = files(__package__).joinpath("builtin").iterdir()
    texts = {f.name[:-5]: f.read_text("utf-8") for f in found if f.name.endswith(".toml")}
    return dict(sorted(texts.items()))


def source(name: str) -> str:
    """The text of a built-in scenario, or of the file of that name."""
    if name in (texts := built_in()):
        return texts[name]
    if not Path(name).exists():
        choose(name, texts, "scenario or file")
    try:
        return read_file(Path(name)).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text, which TOML has to be") from None


def read_script(
    name: str, links: str | None = None, parameters: dict[str, Any] | None = None
) -> Script:
    """`links`, a preset for every link, and `parameters` take the place of the scenario's own."""
    text = source(name)
    with at(name):
        try:
            file = _File(**tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"this is not TOML: {error}") from None
        if file.version > VERSION:
            raise InputError(f"version {file.version} is newer than this slsi reads; upgrade slsi")
        repertoire = repertoire_of(file.protocol)
        driver = repertoire.driver
        given = parameters or {}
        _check_sealing(file, given, driver)
        if _in_tables(file.parameters | given) and "family" not in given:
            given = file.tables | given
        file = file.replace(parameters=_overridden(file, given, driver.family))
        with at("links"):
            shapes = _shapes({"all": links} if links else file.links, driver.links)
        steps = []
        for number, table in enumerate(file.steps, 1):
            with at(f"step {number}"):
                steps.append(_plan(_for_kind(table, file.parameters), repertoire))
    return Script(name, Path(name).parent, file, driver, shapes, steps)


def _check_sealing(file: _File, given: dict[str, Any], driver: type[Driver]) -> None:
    table = file.parameters | given
    for flag, families in (("tables", TABLES), ("sealed", SEALED)):
        if not isinstance(table.get(flag, False), bool):
            raise InputError(f"parameters: {flag} is true or false")
        if not driver.can_seal and (table.get(flag) or str(table.get("family")) in families):
            raise InputError(
                f"the protocol {file.protocol!r} works on hashes, and has no sealed form; drop "
                f"--{flag}, or run a search scenario, such as kinds-of-search"
            )


def _overridden(file: _File, given: dict[str, Any], default: str) -> dict[str, Any]:
    """What the file says of its own family, or of its own measure, does not bind another."""
    stale = set(_NEARNESS) if given.keys() & _NEARNESS else set()
    if given.keys() & {"family", "sealed", "tables"}:
        old, new = (
            family_type(str(table.get("family", default)), table.get("sealed"), table.get("tables"))
            for table in (file.parameters, file.parameters | given)
        )
        stale |= old.model_fields.keys() - new.model_fields.keys()
        if issubclass(new, SealedFamily) and not issubclass(old, SealedFamily):
            stale |= {*new.needless, "recall", "engine"}
        if issubclass(new, TablesFamily) and not issubclass(old, TablesFamily):
            stale |= {"bits", "engine"}
        if old.measure.is_distance != new.measure.is_distance:
            stale |= _NEARNESS
    return {name: value for name, value in file.parameters.items() if name not in stale} | given


def _shapes(table: dict[str, Any], links: tuple[str, ...]) -> dict[str, Shape]:
    shapes = {}
    for link, value in table.items():
        choose(link, ("all", *links), "link")
        with at(link):
            own = isinstance(value, dict)
            shapes[link] = Shape(**value) if own else PRESETS[choose(value, PRESETS, "preset")]
    return {**dict.fromkeys(links, shapes.pop("all")), **shapes} if "all" in shapes else shapes


def _for_kind(step: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """In sealed tables, the keys under a step's `tables` take the place of its own."""
    own, instead = dict(step), step.get("tables", {})
    if not isinstance(instead, dict):
        raise InputError("tables holds a step's keys for sealed tables, such as tables.expect")
    own.pop("tables", None)
    return own | instead if _in_tables(parameters) else own


def _in_tables(parameters: dict[str, Any]) -> bool:
    return bool(parameters.get("tables")) or str(parameters.get("family")) in TABLES


def _plan(table: dict[str, Any], repertoire: Repertoire[Any]) -> Planned:
    if "do" not in table:
        raise InputError(f"the key 'do' is missing; this step has {', '.join(table) or 'no key'}")
    do, wanted = choose(table.pop("do"), repertoire.steps, "do"), table.pop("expect", {})
    step = repertoire.steps[do](**table)
    if not isinstance(wanted, dict) or not isinstance(wanted.get(ERROR, ""), str):
        raise InputError(
            'expect is a table, such as { recall.at_least = 0.9 } or { error = "down" }'
        )
    error, expect = wanted.pop(ERROR, None), {}
    if error is not None and wanted:
        raise InputError("a step that is expected to fail has no other outcome")
    for name, value in wanted.items():
        choose(name, (*step.outcomes, ERROR), "key of expect")
        with at(f"expect.{name}"):
            expect[name] = Expectation(**(value if isinstance(value, dict) else {"equals": value}))
    return Planned(do, step, expect, error)
