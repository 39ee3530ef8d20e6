from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from slsi.clients.reading import DataOptions
from slsi.protocol.errors import InputError
from slsi.protocol.families import family_type
from slsi.protocol.parameters import Parameters
from slsi.scripts.commands.measuring.bench_flood import flood
from slsi.scripts.commands.measuring.bench_index import index
from slsi.scripts.commands.measuring.bench_sealed import sealed
from slsi.scripts.commands.measuring.bench_tables import tables
from slsi.scripts.commands.measuring.bench_workers import workers
from slsi.scripts.commands.options import Json, Seed, data_options, hash_options
from slsi.scripts.commands.output import print_json, print_table, say, size

command = typer.Typer()
command.command()(index)
command.command()(sealed)
command.command()(tables)
command.command()(flood)
command.command()(workers)


@command.command()
@data_options
@hash_options
def blackbox(
    *,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the records from this file.")
    ] = None,
    dim: Annotated[int, typer.Option(help="The dimension of the random records.")] = 256,
    batch: Annotated[int, typer.Option(min=1, help="Records a call.")] = 512,
    repeats: Annotated[int, typer.Option(min=1, help="Timed calls; the median counts.")] = 5,
    peer: Annotated[
        list[str] | None,
        typer.Option(metavar="COMMAND", help="A peer's benchmark to run beside ours. Repeatable."),
    ] = None,
    link: Annotated[str | None, typer.Option(help="lan or wan, between the servers.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """The two-party hash through real servers. Here --bits defaults to 256 and --k to 4."""
    from slsi.scripts.bench.blackbox import run
    from slsi.scripts.common.files import draw_records, fit

    kind = family_type(hashing.get("family", "simhash"))
    hashing = {"bits": 256, **({"k": 4} if kind.has_k() else {}), **hashing}
    if data:
        dataset, parameters = fit(data, reading, hashing)
        records = draw_records(dataset, parameters.family.check, batch, seed).records
    elif kind.measure.kind == "vectors":
        parameters = Parameters.choose(**{"dim": dim, **hashing})
        records = np.random.default_rng(seed).normal(size=(batch, dim))
    else:
        raise InputError("the random records are vectors; give a file of sets as --data")
    batch = len(records)
    result = run(parameters, records, batch, repeats, peer or [], link)
    if as_json:
        print_json(result)
        return
    facts = [
        (f"batches of {batch}", f"{result['records_per_second']:,.0f} records a second"),
        ("single queries", f"{1000 / result['single_queries_per_second']:.1f} ms each"),
        ("rounds", f"{result['rounds_per_query']:.0f} a query"),
        ("between the servers", f"{size(result['bytes_per_record'])} a record"),
        ("servers' CPU", f"{1000 * result['cpu_seconds_per_record']:.2f} ms a record"),
        ("of which AES", f"{result['aes_share']:.0%}" if result["aes_share"] else "too brief"),
        *((f"{name} memory", size(peak)) for name, peak in result["peak_bytes"].items()),
        ("speedup", f"{result['speedup']:.2f} times {result['versus']}"),
    ]
    if "single_speedup" in result:
        facts.append(("speedup at batch 1", f"{result['single_speedup']:.2f}"))
    print_table("The two-party hash", [], facts)


@command.command()
def sketch(
    sets: Annotated[int, typer.Option(min=1, help="Sets a pass.")] = 1000,
    items: Annotated[int, typer.Option(min=1, help="Items a set.")] = 500,
    hashes: Annotated[int, typer.Option(min=1, max=256, help="Hashes a set.")] = 128,
    repeats: Annotated[int, typer.Option(min=1, help="Timed passes; the best counts.")] = 5,
    as_json: Json = False,
) -> None:
    """MinHash and densified one-permutation hashing, beside datasketch and rensa."""
    from slsi.scripts.bench.sketch import run

    result = run(sets, items, hashes, repeats)
    if as_json:
        print_json(result)
        return
    strings, integers = result["sets_per_second"], result["prehashed"]["sets_per_second"]
    rates = [
        (name, f"{rate:,.0f}", f"{integers[name]:,.0f}" if name in integers else "")
        for name, rate in strings.items()
    ]
    print_table("Sets a second", ["", ">strings", ">hashed integers"], rates)
    peers = {
        "datasketch": result,
        "datasketch with CRC-32": result["crc32"],
        "datasketch, on hashed integers": result["prehashed"],
        "rensa": result["rensa"],
    }
    ratios = [(name, f"{r['speedup']:.1f}", f"{r['oph_speedup']:.1f}") for name, r in peers.items()]
    print_table("Times as fast as", ["", ">MinHash", ">OPH"], ratios)


@command.command()
def garbling(
    context: typer.Context,
    circuit: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="In Bristol Fashion. Default: a random one."
        ),
    ] = None,
    batch: Annotated[
        int, typer.Option(min=1, help="Copies of the circuit a pass. The default shrinks to fit.")
    ] = 512,
    repeats: Annotated[int, typer.Option(min=1, help="Timed passes; the median counts.")] = 5,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Garbled AND gates a second between two processes, beside this machine's AES rate."""
    from slsi.scripts.bench.garbling import run

    text = circuit.read_text("ascii", "replace") if circuit else None
    source = context.get_parameter_source("batch")
    result = run(text, None if source and source.name == "DEFAULT" else batch, repeats, seed)
    if as_json:
        print_json(result)
        return
    facts = [
        ("AND gates", f"{result['ands_per_second']:,.0f} a second"),
        ("on the wire", f"{result['bytes_per_and']:.0f} bytes an AND"),
        ("AES alone", f"{result['aes_blocks_per_second']:,.0f} blocks a second"),
        ("share of that floor", f"{result['speedup']:.0%}"),
    ]
    print_table("Garbling", [], facts)


@command.command()
def paillier(
    rows: Annotated[int, typer.Option(min=1, help="The server's records.")] = 10_000,
    bits: Annotated[int, typer.Option(min=1, help="Hash length.")] = 256,
    dim: Annotated[int, typer.Option(min=1, help="The dimension, for the whole search.")] = 64,
    key_bits: Annotated[int, typer.Option(help="Paillier key length.")] = 2048,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow a key under 2048 bits, for tests.")
    ] = False,
    baseline_rows: Annotated[
        int, typer.Option(min=1, help="Rows on which the textbook loop is timed.")
    ] = 200,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Encrypted Hamming distances beside the textbook loop, and a whole search by step."""
    from slsi.scripts.bench.paillier import run

    result = run(rows, bits, dim, key_bits, insecure, baseline_rows, seed)
    if as_json:
        print_json(result)
        return
    sides = [{**side["parts"], "all": side} for side in (result["stage"], result["baseline"])]
    print_table(
        "The encrypted Hamming stage, in seconds",
        ["", ">CPU", ">wall", ">textbook CPU", ">textbook wall"],
        [
            (
                part,
                *(f"{s[part][clock]:.2f}" for s in sides for clock in ("cpu_seconds", "seconds")),
            )
            for part in sides[0]
        ],
    )
    say(
        f"{result['speedup']:.1f} times as fast ({result['wall_speedup']:.1f} by the wall clock) "
        f"as {result['versus']}."
    )
    whole = result["protocol"]
    sent = sum(sum(phases.values()) for phases in whole["bytes"].values())
    print_table(
        f"One whole search between two processes: {whole['seconds']:.2f} s, {size(sent)}",
        [">step", "", ">client's CPU", ">server's CPU"],
        [
            (
                s["step"],
                s["name"],
                *(f"{s[f'{at}_cpu_seconds']:.2f}" for at in ("client", "server")),
            )
            for s in whole["steps"]
        ],
    )
