import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.fingerprints import LocalKey, write_fingerprints
from slsi.clients.reading import DataOptions, Dataset, Schema, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes
from slsi.scripts.commands.options import Json, data_options, hash_options
from slsi.scripts.commands.output import print_json, say
from slsi.scripts.common.files import checked_batches, fit, warn_skipped, warn_unseen
from slsi.scripts.common.watching import stage, warn


@data_options
@hash_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz archive to write.")],
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The key file: used if it exists, else made. Default: OUT with .key added.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Derive a new key from this number: for experiments only.")
    ] = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """Files hashed with one key file can be compared: it also holds the options and the schema."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; give --out a file's name, such as records.npz")
    key_file = key or out.with_name(f"{out.name}.key")
    if len({path.resolve() for path in (file, out, key_file)}) < 3:
        raise InputError("the records, --out and --key must be three different files")
    secret = None if seed is None else hashlib.sha256(b"slsi/v1/seed/%d" % seed).hexdigest()
    if key_file.exists():
        if key is None:
            warn(f"using the options and schema in {key_file}; to start afresh, name a new --key")
        local = _reopen(key_file, hashing, secret)
        want, schema = local.parameters.family.measure.kind, Schema(**local.data_schema)
        dataset = open_data(file, reading, schema=schema, want=want)
    else:
        dataset, parameters = fit(file, reading, hashing)
        local = LocalKey(
            parameters=parameters,
            data_schema=dataset.schema.model_dump(mode="json"),
            secret=secret or Key.generate().shares[0].hex(),
        )
    family = local.parameters.family
    rows = write_fingerprints(out, family, local.key, _hashed(dataset, local, key_file))
    for caution in family.cautions():
        warn(caution)
    warn_skipped(dataset)
    warn_unseen(dataset)
    if as_json:
        files = {"out": str(out), "key": str(key_file)}
        counts = {"rows": rows, "skipped": len(dataset.skipped)}
        print_json({**counts, **files, "parameters": local.parameters.flat()})
    else:
        say(f"Wrote {rows:,} {family.name} fingerprints of {family.bits} bits to {out}.")
        say(f"Their key is in {key_file}; pass it as --key to hash other files alike.")


def _reopen(path: Path, hashing: dict[str, Any], secret: str | None) -> LocalKey:
    local = LocalKey.read(path)
    stored = local.parameters.flat()
    if local.parameters.family.measure.is_distance:
        stored["radius"] = stored["threshold"]
    clashes = [name for name, value in hashing.items() if stored.get(name) != value]
    if secret not in (None, local.secret):
        clashes.append("seed")
    if clashes:
        raise InputError(
            f"the key file {path} was made with another {' and '.join(clashes)}; drop that "
            "option, or name a new key file with --key"
        )
    return local


def _hashed(dataset: Dataset, local: LocalKey, key_file: Path) -> Iterator[tuple[list[str], Codes]]:
    family = local.parameters.family
    with stage("hashing", None) as advance:
        for batch in checked_batches(dataset, family):
            yield batch.ids, family.hash(batch.records, local.key)
            advance(len(batch.ids))
    if not key_file.exists():  # after the last record, and before the fingerprints appear
        local.write(key_file)
