from pathlib import Path
from typing import Annotated

import typer

from slsi.protocol.errors import InputError
from slsi.protocol.planning.tables import MEMORY_CAP
from slsi.scripts.commands.options import Json, Seed, TableMb
from slsi.scripts.commands.output import print_json, print_table, say, size


def index(
    records: Annotated[
        list[int] | None,
        typer.Option(min=1, help="Random codes; default 1000000. Repeat it to see the growth."),
    ] = None,
    fingerprints: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use what `slsi hash` wrote instead.")
    ] = None,
    bits: Annotated[int, typer.Option(min=8, max=4096, help="Of a random code.")] = 256,
    agreement: Annotated[
        float, typer.Option(min=0.5, max=1, help="The share of bits on which neighbours agree.")
    ] = 0.82,
    recall: Annotated[float, typer.Option(min=0.01, max=0.999, help="The recall to reach.")] = 0.95,
    queries: Annotated[int, typer.Option(min=1, help="Queries for the recall.")] = 2000,
    table_mb: TableMb = MEMORY_CAP >> 20,
    multihash: Annotated[
        bool, typer.Option(help="Also try it, which takes most of the time.")
    ] = True,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """The LSH tables, beside faiss's flat scan and MultiHash."""
    from slsi.clients.fingerprints import read_fingerprints
    from slsi.scripts.bench.index import random_codes, run

    databases = random_codes(records or [1_000_000], bits, seed)
    if fingerprints:
        stored = read_fingerprints(fingerprints)
        if records or not stored.ids:
            raise InputError("--fingerprints takes a file with records in it, and no --records")
        databases, bits = iter([stored.codes]), stored.family.bits
    if bits % 8:
        raise InputError(f"faiss needs whole bytes, and {bits} bits are not; use a multiple of 8")
    result = run(databases, queries, agreement, recall, table_mb << 20, seed, multihash)
    if as_json:
        print_json(result)
        return
    rows = [
        (
            f"{one['records']:,}",
            one["plan"]["method"],
            f"{one['recall']:.3f}",
            f"{1e6 * one['seconds']:,.0f}",
            f"{one['speedup']:.1f}",
            f"{one['multihash_speedup']:.1f}" if one["multihash"] else "",
            f"{one['scan_speedup']:.1f}",
        )
        for one in result["runs"]
    ]
    ratios = [">x flat", ">x MultiHash", ">x our scan"]
    print_table("One thread", [">records", "plan", ">recall", ">µs a query", *ratios], rows)
    if "growth_exponent" in result:
        say(f"A query's time grows as N^{result['growth_exponent']:.2f}.")
    say(f"Peak memory: {size(result['peak_bytes'])}.")
