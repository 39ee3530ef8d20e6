"""Flags that several commands share. They are made from the fields of the models that they set."""

import csv
import functools
import inspect
import types
import typing
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic.fields import FieldInfo

from slsi.clients.reading import DataOptions
from slsi.proto import limits
from slsi.protocol.families import FAMILIES
from slsi.protocol.families.sealed import SEALED
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.model import Model
from slsi.protocol.parameters import Parameters

Command = Callable[..., None]

_WHOLE = {"text_column"}
"""List flags whose values are not cut at commas."""

ClusterDir = Annotated[Path, typer.Argument(metavar="DIR", help="The cluster's folder.")]
ProfileDir = Annotated[
    Path, typer.Argument(metavar="DIR", help="The cluster's folder, or a client's profile alone.")
]
ServersDir = Annotated[
    Path, typer.Argument(metavar="DIR", help="The cluster's folder, or one server's.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Top = Annotated[int, typer.Option(min=1, max=limits.RESULTS, help="The most neighbours to return.")]
Timeout = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="A deadline for each call to a running cluster. By default slow work is waited for.",
    ),
]
Lookup = Annotated[
    bool,
    typer.Option(
        "--lookup",
        help="In sealed tables: visit only each query's own slots. It is quick for a few queries, "
        "and shows the servers which of them resemble each other.",
    ),
]
TableMb = Annotated[int, typer.Option(min=0, help="The cap on the LSH tables' memory, in MiB.")]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="A Dask scheduler for the trials. Default: local processes."
    ),
]
Seed = Annotated[
    int, typer.Option(min=0, help="Fixes data and experiments, never a cluster's keys.")
]


def hash_options(command: Command) -> Command:
    """Adds the hash flags. The command's `hashing` argument gets those that the user gave."""
    choices = ", ".join(FAMILIES)
    fields = {"family": FieldInfo(annotation=str, description=f"{choices}. Default: simhash.")}
    fields["radius"] = FieldInfo(
        annotation=float, description="For L2: the distance that counts as a neighbour."
    )
    fields["sealed"] = FieldInfo(
        annotation=bool,
        default=False,
        description="Search with no fingerprints: exact, and neither server sees a score or a "
        "result. Each query meets every record. --family gives the measure: "
        f"{', '.join(SEALED)}.",
    )
    fields["tables"] = FieldInfo(
        annotation=bool,
        default=False,
        description="Search in sealed tables: approximate, sub-linear, and neither server sees a "
        "bucket, a score or a result. For close neighbours, by cosine or jaccard, or for --fields.",
    )
    models: list[type[Model]] = [*FAMILIES.values(), *SEALED.values(), TablesFamily, Parameters]
    for model in models:
        for name, field in model.model_fields.items():
            if field.description:
                fields.setdefault(name, field)
    return _with_flags(command, "hashing", "Hash options", fields, dict)


def data_options(command: Command) -> Command:
    """Adds the reader's flags. The command's `reading` argument gets a `DataOptions`."""
    return _with_flags(command, "reading", "Data options", DataOptions.model_fields, DataOptions)


def keywords(reading: DataOptions) -> dict[str, Any]:
    """The data flags that the user gave, as a job takes them."""
    return reading.model_dump(exclude_unset=True)


def _with_flags(
    command: Command,
    argument: str,
    panel: str,
    fields: dict[str, FieldInfo],
    build: Callable[..., object],
) -> Command:
    signature = inspect.signature(command)
    own = [parameter for name, parameter in signature.parameters.items() if name != argument]
    fields = {name: field for name, field in fields.items() if name not in signature.parameters}
    flags = [_flag(name, field, panel) for name, field in fields.items()]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        given = {name: values.pop(name) for name in fields}
        chosen = {
            name: split_names(value) if isinstance(value, list) and name not in _WHOLE else value
            for name, value in given.items()
            if value is not None
        }
        command(**values, **{argument: build(**chosen)})

    run.__signature__ = signature.replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *flags]}
    return run


def _flag(name: str, field: FieldInfo, panel: str) -> inspect.Parameter:
    kind, text, flag = _plain_type(field.annotation), field.description, name.replace("_", "-")
    both_ways = kind is bool and field.default is not False
    option = typer.Option(
        f"--{flag}/--no-{flag}" if both_ways else f"--{flag}",
        help=text,
        rich_help_panel=panel,
        show_default=False,
    )
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _plain_type(annotation: Any) -> Any:
    """The type to parse. The model then checks choices and ranges, with its own messages."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return _plain_type(next(kind for kind in arguments if kind is not types.NoneType))
    if origin is Literal:
        return type(arguments[0])
    return list[str] if origin is tuple else annotation


def split_names(values: Iterable[str]) -> tuple[str, ...]:
    """A list flag may be repeated, or hold commas. Quote a name that has a comma in it."""
    return tuple(name for row in csv.reader(values, skipinitialspace=True) for name in row if name)
