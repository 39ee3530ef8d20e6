import json
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.proto.documents import write_file
from slsi.scripts.commands.options import Json, Seed
from slsi.scripts.commands.output import print_json, print_table, say, size
from slsi.scripts.common.files import make_folder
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
        f"{result['queries']} others, at cosine {result['parameters']['threshold']}: first with "
        "fingerprints, then sealed."
    )
    print_table(*_side_by_side(result))
    say()
    found = (
        "rebuilds records better than a guess" if attack["leaks"] else "does no better than a guess"
        for attack in _attacks(result)
    )
    _tell("With fingerprints, a curious index server {}. Sealed, it {}.".format(*found))
    where = "Your report.html has" if reported else "With --out DIR, a report has"
    _tell(f"{where} the other attacks, and the bytes by phase.")
    say()
    say("Sealed search takes time in proportion to the database. If you can afford that:", "bold")
    say("  slsi search DB QUERIES --sealed")
    say("If not, see what fingerprints give away of your own data before you use them:", "bold")
    say("  slsi audit DB --out report")


def _tell(text: str) -> None:
    for line in textwrap.wrap(text, _COLUMNS):
        say(line)


def _attacks(result: dict[str, Any]) -> list[dict[str, Any]]:
    """The index server's, on fingerprints and sealed."""
    lists = result["audit"]["attacks"], result["sealed"]["attacks"]
    return [next(entry for entry in entries if entry["name"] == _ATTACK) for entries in lists]


def _side_by_side(result: dict[str, Any]) -> Table:
    known = result["audit"]["data"]["known"]

    def column(run: dict[str, Any], attack: dict[str, Any]) -> dict[str, str]:
        enrolling, querying = run["enroll_cost"], run["query_cost"]
        return {
            "recall: true neighbours that came back": f"{run['recall']:.3f}",
            "precision: results that are true neighbours": f"{run['precision']:.3f}",
            "results asked for": "all" if run["top"] >= result["records"] else str(run["top"]),
            "time to enrol a record": _time_each(enrolling),
            "time for a query": _time_each(querying),
            "bytes between the servers for a query": size(querying["bytes_per_record"]),
            f"index server rebuilds, knowing {known} records (cosine)": f"{attack['score']:z.2f}",
            "a guess from those records alone (cosine)": f"{attack['baseline']:z.2f}",
        }

    left, right = map(column, (result, result["sealed"]), _attacks(result))
    rows = [(name, left[name], right[name]) for name in left]
    return "The two kinds of search, on the same records", ["", ">fingerprints", ">sealed"], rows


def _time_each(cost: dict[str, Any]) -> str:
    return f"{1000 * cost['seconds'] / cost['records']:,.1f} ms"


def _bytes(result: dict[str, Any]) -> Table:
    rows = [
        (kind, *ends.split("->"), phase, size(count))
        for kind, run in (("fingerprints", result), ("sealed", result["sealed"]))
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
    return "What the sealed cluster's servers rebuild, from the same known records", headers, rows
