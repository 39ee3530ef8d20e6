"""Describes, as JSON, what the imported slsi offers its users. `pin.py` runs it on a release."""

import ast
import enum
import importlib
import inspect
import json
import pkgutil
import re
import sys
import tempfile
import tomllib
import typing
from pathlib import Path

from typer.main import get_command

import slsi
from slsi.proto import v1
from slsi.protocol import families
from slsi.scripts.commands.main import COMMANDS, build
from support import tours

PUBLIC = ("slsi.protocol", "slsi.servers", "slsi.clients", "slsi.clients.adversaries")
RETURNED = ("slsi.clients:open_data()", "slsi.clients:read_fingerprints()")
"""The classes of these results have no public name, but the manual uses their members."""
FAMILY_NAMES = "slsi.protocol.families:FAMILIES"
SPECIAL = ("__enter__", "__exit__", "__getitem__", "_repr_html_")


def documented_names(root):
    """As "module:name": what the public packages export, and what the manual imports."""
    found = {f"{one}:{name}" for one in PUBLIC for name in importlib.import_module(one).__all__}
    for page in (root / "README.md", *(root / "docs").glob("*.md")):
        for module, names in re.findall(r"^ *from (slsi\S*) import (.*)", page.read_text(), re.M):
            found |= {f"{module}:{name}" for name in names.split(", ")}
    for name in re.findall(r"`slsi\.(\w+)[(`]", (root / "docs/api.md").read_text()):
        if not inspect.ismodule(value := getattr(slsi, name)):
            found.add(f"slsi:{name}")
            if inspect.isfunction(value):  # a job, and so also its result's class
                found.add(f"slsi:{name}()")
    return sorted({*found, *RETURNED, FAMILY_NAMES})


def describe(path):
    module, name = path.removesuffix("()").split(":")
    value = getattr(importlib.import_module(module), name)
    if path.endswith("()"):
        return {"members": _members(typing.get_type_hints(value)["return"])}
    if inspect.isclass(value):
        bases = [base.__name__ for base in value.__mro__[1:] if issubclass(base, Exception)]
        return {"bases": bases, "members": _members(value), **_construction(value)}
    if callable(value):
        return {"signature": signature(value)}
    return {"keys": sorted(value)} if isinstance(value, dict) else {"value": value}


def signature(function):
    """Each parameter as "name kind" or "name kind default"."""
    return [
        f"{one.name} {one.kind.name}"
        + ("" if one.default is one.empty else f" {_shown(one.default)}")
        for one in inspect.signature(function).parameters.values()
    ]


def _shown(default):
    """Settings are shown by what they set, since they may gain fields."""
    if hasattr(default, "model_dump"):
        return f"{type(default).__name__}({default.model_dump(exclude_defaults=True)})"
    return repr(default)


def _construction(kind):
    if hasattr(kind, "model_fields"):
        return {
            "signature": [
                f"{name} KEYWORD_ONLY"
                + ("" if one.is_required() else f" {one.get_default(call_default_factory=True)!r}")
                for name, one in kind.model_fields.items()
            ]
        }
    return {"signature": signature(kind)} if inspect.isfunction(kind.__init__) else {}


def _members(kind):
    """Methods with their signatures, and attributes. What a library's base adds is left out."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("slsi."):
            names |= {*vars(base), *inspect.get_annotations(base), *_assigned(base)}
    members = {}
    for name in sorted(names):
        if not name.startswith(("_", "model_")) or name in SPECIAL:
            value = getattr(kind, name, None)
            members[name] = {"signature": signature(value)} if inspect.isroutine(value) else {}
    return members


def _assigned(kind):
    return {
        node.attr
        for node in ast.walk(ast.parse(inspect.getsource(kind)))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    }


def options():
    """Each family's options: with `DataOptions` and `Parameters`, what a job's `**options` take."""
    kinds = dict(families.FAMILIES)
    if sealed := getattr(families, "sealed", None):
        kinds |= {f"sealed {name}": kind for name, kind in sealed.SEALED.items()}
    return {name: _construction(kind)["signature"] for name, kind in kinds.items()}


def commands():
    found = {"slsi": _command(get_command(build(None)))}
    for name in COMMANDS:
        top = get_command(build(name)).commands[name]
        inner = {f"{name} {word}": one for word, one in getattr(top, "commands", {}).items()}
        found |= {full: _command(one) for full, one in (inner or {name: top}).items()}
    return found


def _command(command):
    """An argument is known by its place, and a flag by each of its spellings."""
    hints = typing.get_type_hints(command.callback)
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    found = {f"argument {place}": _parameter(one, hints) for place, one in enumerate(arguments, 1)}
    for one in command.params:
        if one not in arguments:
            found |= dict.fromkeys(one.opts + one.secondary_opts, _parameter(one, hints))
    return found


def _choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return list(map(str, typing.get_args(hint)))
    if isinstance(hint, enum.EnumType):
        return [str(member.value) for member in hint]
    return [choice for part in typing.get_args(hint) for choice in _choices(part)]


def _parameter(one, hints):
    hint = hints[one.name]
    found = {
        "default": json.loads(json.dumps(one.default, default=str)),
        "required": one.required,
        "switch": getattr(one, "is_flag", False),
        "many": one.multiple or one.nargs == -1,
        "choices": _choices(hint),
    }
    return {
        key: value
        for key, value in found.items()
        if value or (key == "default" and value is not None)
    }


def wire():
    """One line for each route, field and value of an enum."""
    lines = []

    def enums(holder):
        lines.extend(f"{e.full_name}.{v.name} = {v.number}" for e in holder for v in e.values)

    def messages(holder):
        for message in holder:
            lines.append(f"message {message.full_name}")
            for field in message.fields:
                named = field.message_type or field.enum_type
                kind = named.full_name if named else f"type {field.type}"
                group = field.containing_oneof
                lines.append(
                    f"{field.full_name} = {field.number}: {'repeated ' * field.is_repeated}{kind}"
                    + (f" in {group.name}" if group else "")
                )
            messages(message.nested_types)
            enums(message.enum_types)

    for name in (
        one.name for one in pkgutil.iter_modules(v1.__path__) if one.name.endswith("_pb2")
    ):
        file = importlib.import_module(f"slsi.proto.v1.{name}").DESCRIPTOR
        messages(file.message_types_by_name.values())
        enums(file.enum_types_by_name.values())
        lines += [
            f"/{service.full_name}/{m.name}: {'stream ' * m.client_streaming}"
            f"{m.input_type.full_name} -> {'stream ' * m.server_streaming}{m.output_type.full_name}"
            for service in file.services_by_name.values()
            for m in service.methods
        ]
    return lines


def install(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    return [
        f"python {project['requires-python']}",
        *(f"command {name}" for name in project["scripts"]),
        *(f"extra {name}" for name in project["optional-dependencies"]),
        *("needs " + re.match(r"[\w.-]+", line)[0] for line in project["dependencies"]),
    ]


def command_of(step, known):
    """The name of the command that a step runs; None for a job, or a command that is not known."""
    words = step.split()
    return next((name for name in (words[0], " ".join(words[:2])) if name in known), None)


def _outputs(known):
    """What the tours give. A release is spared the steps that it does not offer."""

    def offered(step):
        if step in tours.JOBS:
            return hasattr(slsi, step.removeprefix("slsi."))
        name = command_of(step, known)
        return name and {word for word in step.split() if word[0] == "-"} <= set(known[name])

    found = {}
    with tempfile.TemporaryDirectory() as top:  # pooled workers outlive a tour's chdir
        for name, steps in tours.TOURS.items():
            if "home" not in steps[0].split() or offered(steps[0]):  # the rest need its cluster
                (folder := Path(top, name)).mkdir()
                found[name] = tours.take(name, folder, offered)
    return {name: steps for name, steps in found.items() if steps}


def snapshot(root):
    known = commands()
    outputs = _outputs(known)
    found = {
        "names": {path: describe(path) for path in documented_names(root)},
        "options": options(),
        "commands": known,
        "wire": wire(),
        "install": install(root),
        "json": {
            name: {step: sorted(tours.keys(value)) for step, value in steps.items()}
            for name, steps in outputs.items()
        },
        "links": {
            step: {key: value[key] for key in ("threshold", "pairs", "groups") if key in value}
            for steps in outputs.values()
            for step, value in steps.items()
            if step in tours.GOLDEN
        },
    }
    for name, module in sys.modules.items():
        if name.startswith("slsi.") and not Path(module.__file__).resolve().is_relative_to(root):
            sys.exit(f"{name} came from {module.__file__}, which is not in {root}")
    return found


if __name__ == "__main__":
    print(json.dumps(snapshot(Path(sys.argv[1]).resolve()), indent=1))
