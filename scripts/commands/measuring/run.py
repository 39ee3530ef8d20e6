import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.proto.documents import write_file
from slsi.protocol.errors import InputError
from slsi.scripts.commands.options import Json, data_options, hash_options
from slsi.scripts.commands.output import print_cost, print_json, print_table, say, size
from slsi.scripts.common.files import make_folder
from slsi.scripts.scenarios.runner import run_script
from slsi.scripts.scenarios.script import built_in, read_script, shown, source


@data_options
@hash_options
def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="SCENARIO", help="A built-in name, or a TOML file.")
    ] = None,
    *,
    listing: Annotated[bool, typer.Option("--list", help="List the built-in scenarios.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Print its TOML, to copy.")] = False,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Records in place of the scenario's own.")
    ] = None,
    records: Annotated[int | None, typer.Option(min=2, help="The most records to use.")] = None,
    links: Annotated[str | None, typer.Option(help="lan or wan, for every link.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the plots and the result here.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's.")] = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """Hash and data options take the place of the scenario's own. A failed check exits with 1."""
    if listing:
        _list(as_json)
        return
    if scenario is None:
        raise InputError(
            "name a scenario or a TOML file; `slsi run --list` shows the built-in ones"
        )
    if show:
        if as_json:
            print_json({"scenario": scenario, "toml": source(scenario)})
        else:
            print(source(scenario), end="")
        return
    script = read_script(scenario, links, hashing)
    if out:
        make_folder(out)
    given = {"file": data and str(data.resolve()), "records": records}
    overrides = {key: value for key, value in given.items() if value}
    result, cost = run_script(
        script, {**reading.model_dump(exclude_unset=True), **overrides}, seed, out
    )
    if out:
        write_file(out / "result.json", json.dumps(result, indent=2).encode())
    if as_json:
        print_json(result)
    else:
        say(script.file.description)
        _show_steps(result)
        print_cost(cost.as_json())
        _show_checks(result)
        if (done := len(result["steps"])) < len(script.steps):
            say(f"The error ended the run at step {done} of {len(script.steps)}.")
    if not result["ok"]:
        raise typer.Exit(1)


def _list(as_json: bool) -> None:
    about = {name: tomllib.loads(text)["description"] for name, text in built_in().items()}
    if as_json:
        print_json({"scenarios": list(about), "descriptions": about})
    else:
        print_table("Built-in scenarios", [], about.items())


def _show_steps(result: dict[str, Any]) -> None:
    print_table(
        "Who sent what",
        [">step", ">from second", "from", "to", "what", ">bytes"],
        [
            (
                f"{e['step']} {e['do']}",
                f"{e['at']:.2f}",
                e["from"],
                e["to"],
                e["what"],
                size(e["bytes"]),
            )
            for e in result["timeline"]
        ],
    )
    print_table(
        "Steps",
        [">step", "do", ">seconds", "outcomes"],
        [
            (
                step["step"],
                step["do"],
                f"{step['seconds']:.2f}",
                ", ".join(f"{name} {shown(value)}" for name, value in step["outcomes"].items()),
            )
            for step in result["steps"]
        ],
    )


def _show_checks(result: dict[str, Any]) -> None:
    checks = result["checks"]
    print_table(
        "Checks",
        [">step", "outcome", "expected", "actual", ""],
        [
            (c["step"], c["name"], c["expected"], shown(c["actual"]), "ok" if c["ok"] else "FAILED")
            for c in checks
        ],
    )
    for path in result["files"]:
        say(f"Wrote {path}.")
    say(f"{sum(check['ok'] for check in checks)} of {len(checks)} checks passed.", "bold")
