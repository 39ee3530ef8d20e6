import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from slsi.scripts.commands.measuring.audit import show
from slsi.scripts.commands.options import Json, Seed
from slsi.scripts.commands.output import print_cost, print_json, print_table, say
from slsi.scripts.common.files import make_folder
from slsi.scripts.jobs.audit.report import write_report
from slsi.scripts.jobs.demo import Demo, run_demo, short_audit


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
    audit = short_audit(demo.parameters, seed)
    result = {
        **demo.quality,
        "pids": demo.pids,
        "records": demo.records,
        "queries": demo.queries,
        "parameters": demo.parameters.flat(),
        "cost": demo.cost.as_json(),
        "seen": [asdict(seen) for seen in demo.seen],
        "audit": {key: audit.result[key] for key in ("verdict", "attacks")},
    }
    if out:
        write_report(audit, out)
        (out / "demo.json").write_text(json.dumps(result, indent=2))
    if as_json:
        print_json(result)
    else:
        _show(demo)
        show(audit.result)
        say("That was a short audit. `slsi audit FILE --out DIR` runs every attack on your data.")


def _show(demo: Demo) -> None:
    chosen, quality = demo.parameters.flat(), demo.quality
    say(
        f"Two servers (pids {demo.pids[0]} and {demo.pids[1]}) fingerprinted {demo.records:,} "
        f"handwritten digits and {demo.queries} held-out queries, with {chosen['bits']} bits of "
        f"secure SimHash, k = {chosen['k']}."
    )
    print_table(
        f"Against exact cosine search at {chosen['threshold']}",
        [],
        [
            ("recall", f"{quality['recall']:.3f}  of the true neighbours came back"),
            ("precision", f"{quality['precision']:.3f}  of the results reach the threshold"),
            ("top ten", f"{quality['top_recall']:.3f}  of the ten nearest are in the first ten"),
        ],
    )
    print_cost(demo.cost.as_json())
    print_table(
        "What each server saw (noise scores 50%)",
        ["server", "saw", ">count", ">one bits", ">as in record", "sample"],
        [
            (
                seen.server,
                seen.what,
                f"{seen.rows:,}",
                f"{seen.ones:.1%}",
                "" if seen.like_record is None else f"{seen.like_record:.1%}",
                seen.sample,
            )
            for seen in demo.seen
        ],
    )
