"""Says in `--help` what each flag takes in plain words, where typer would print a Python type."""

from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

_WORDS = {
    "bool": "",
    "str": "TEXT",
    "int": "INTEGER",
    "float": "NUMBER",
    "Path": "PATH",
    "path": "PATH",
    "file": "FILE",
    "dir": "FOLDER",
    "directory": "FOLDER",
}


def in_plain_words(app: typer.Typer) -> typer.Typer:
    app.info.cls = _Group
    for command in app.registered_commands:
        command.cls = _Command
    for group in app.registered_groups:
        if group.typer_instance:
            in_plain_words(group.typer_instance)
    return app


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _reword(self.get_params(ctx))
        super().format_help(ctx, formatter)


class _Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _reword(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _reword(parameters: list[Any]) -> None:
    for parameter in parameters:
        if hasattr(parameter, "display_type"):  # an older typer has plain words of its own
            parameter.display_type = _plainly(parameter.display_type)


def _plainly(display: Callable[[Any], str]) -> Callable[[Any], str]:
    def shown(ctx: Any) -> str:
        name = display(ctx).strip("<>").removesuffix(" range")
        many = name.startswith("list[")
        name = name[5:-1] if many else name
        return _WORDS.get(name, name) + "..." * many

    return shown
