import json
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.proto.documents import write_file
from slsi.scripts.commands.options import Json, Seed
from slsi.scripts.commands.output import print_json, print_table, say, size
from slsi.scripts.common.files import make_folder
from slsi.scripts.common.kinds import KINDS
from slsi.scripts.jobs.audit.report import Table, write_report
from slsi.scripts.jobs.demo import run_demo

_COLUMNS = 80
_ATTACK = "known records"


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the results and a report here.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    if out:
        make_folder(out)
    demo = run_demo(seed)
    result = demo.as_json()
    if out:
        tables = (_side_by_side, _sealed_attacks, _bytes, _seen)
        write_report(demo.audit, out, [table(result) for table in tables])
        write_file(out / "demo.json", json.dumps(result, indent=2).encode())
    if as_json:
        print_json(result)
    else:
        show(result, reported=bool(out))


def show(result: dict[str, Any], reported: bool) -> None:
    """In 24 lines of 80 columns."""
    _tell(
        f"Two servers searched {result['records']:,} handwritten digits for the neighbours of "
        f"{result['queries']} others, at cosine {result['parameters']['threshold']}. Look-ups and "
        "a batch use sealed tables, which suit sparser data."
    )
    print_table(*_side_by_side(result))
    found = (
        "rebuilds records better than a guess" if attack["leaks"] else "does no better than a guess"
        for attack in _attacks(result)
    )
    where = "Your report.html has" if reported else "With --out DIR, a report has"
    _tell(
        "With fingerprints, a curious index server {}. In the scan, it {}. ".format(*found)
        + f"{where} more."
    )
    say()
    say("On your own data, `slsi search DB QUERIES` with:", "bold")
    for kind in reversed(KINDS.values()):
        say(f"  {kind.flags or 'no flag':8}  {kind.title}: {kind.use}")


def _tell(text: str) -> None:
    for line in textwrap.wrap(text, _COLUMNS):
        say(line)


def _attacks(result: dict[str, Any]) -> list[dict[str, Any]]:
    """The index server's, on fingerprints and sealed."""
    lists = result["audit"]["attacks"], result["sealed"]["attacks"]
    return [next(entry for entry in entries if entry["name"] == _ATTACK) for entries in lists]


def _side_by_side(result: dict[str, Any]) -> Table:
    known = result["audit"]["data"]["known"]

    def column(run: dict[str, Any], attack: dict[str, Any] | None) -> dict[str, str]:
        enrolling, querying = run["enroll_cost"], run["query_cost"]
        rebuilt, guessed = (
            f"{attack[key]:z.2f}" if attack else "-" for key in ("score", "baseline")
        )
        return {
            "recall of true neighbours": f"{run['recall']:.3f}",
            "queries that got one of theirs": f"{run['found_any']:.3f}",
            "precision": f"{run['precision']:.3f}",
            "time to enrol a record": _time_each(enrolling),
            "time for a query": _time_each(querying),
            "servers' bytes for a query": size(querying["bytes_per_record"]),
            f"index server rebuilds, knowing {known}": rebuilt,
            "a guess from those alone (cosine)": guessed,
        }

    attacks = dict(zip(("fingerprints", "sealed"), _attacks(result), strict=True))
    columns = [column(run, attacks.get(kind)) for kind, run in _runs(result).items()]
    rows = [(name, *(own[name] for own in columns)) for name in columns[0]]
    headers = ["", *(f">{kind.title}" for kind in KINDS.values())]
    return "The kinds of search, on the same records", headers, rows


def _runs(result: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {kind: result if kind == "fingerprints" else result[kind] for kind in KINDS}


def _time_each(cost: dict[str, Any]) -> str:
    return f"{1000 * cost['seconds'] / cost['records']:,.1f} ms"


def _bytes(result: dict[str, Any]) -> Table:
    rows = [
        (KINDS[kind].title, *ends.split("->"), phase, size(count))
        for kind, run in _runs(result).items()
        for ends, phases in run["cost"]["bytes"].items()
        for phase, count in phases.items()
        if count
    ]
    title = f"Bytes to enrol {result['records']:,} records and answer {result['queries']} queries"
    return title, ["search", "from", "to", "phase", ">bytes"], rows


def _seen(result: dict[str, Any]) -> Table:
    rows = [
        (
            seen["server"],
            seen["what"],
            f"{seen['rows']:,}",
            f"{seen['ones']:.1%}",
            "" if seen["like_record"] is None else f"{seen['like_record']:.1%}",
            seen["sample"],
        )
        for seen in result["seen"]
    ]
    headers = ["server", "saw", ">count", ">one bits", ">as in record", "sample"]
    return "What each server saw with fingerprints (noise scores 50%)", headers, rows


def _sealed_attacks(result: dict[str, Any]) -> Table:
    rows = [
        (
            entry["party"],
            entry["name"],
            f"{entry['score']:z.2f}",
            f"{entry['low']:z.2f} to {entry['high']:z.2f}",
            f"{entry['baseline']:z.2f}",
            "yes" if entry["leaks"] else "no",
        )
        for entry in result["sealed"]["attacks"]
    ]
    headers = ["party", "attack", ">cosine", ">interval", ">baseline", "leaks"]
    return "What the sealed scan's servers rebuild, from the same known records", headers, rows
