"""Fingerprints of a file under a local key, with no cluster."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from slsi.clients.fingerprints import LocalKey, write_fingerprints
from slsi.clients.reading import Dataset, Schema, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.families.secure_minhash import is_sketched
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Codes
from slsi.scripts.common.files import checked_batches, fit, say_how_read, with_cautions
from slsi.scripts.common.watching import stage, warn
from slsi.scripts.jobs.keywords import split_options
from slsi.scripts.jobs.result import Result


def hash_file(
    file: Path, out: Path, key: Path | None = None, seed: int | None = None, **options: Any
) -> Result:
    """Write the archive `out`. The key file is used if it exists, and made if it does not."""
    hashing, reading = split_options(options)
    if hashing.pop("sealed", None):
        raise InputError(
            "sealed search makes no fingerprints, so there are none to write; drop --sealed, or "
            "search with `slsi search --sealed`"
        )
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
        if seed is not None and is_sketched(parameters.family) and "keyed_sketch" not in hashing:
            # A seed gives the same fingerprints in every release.
            parameters = parameters.replace(family=parameters.family.replace(keyed_sketch=False))
        local = LocalKey(
            parameters=parameters,
            data_schema=dataset.schema.model_dump(mode="json"),
            secret=secret or Key.generate().shares[0].hex(),
        )
    family = local.parameters.family
    rows = write_fingerprints(out, family, local.key, _hashed(dataset, local, key_file))
    for caution in family.cautions():
        warn(caution)
    say_how_read(dataset)
    return Result(
        rows=rows,
        skipped=len(dataset.skipped),
        read=[dataset.summary],
        out=str(out),
        key=str(key_file),
        parameters=local.parameters.flat(),
    )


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
        for batch in with_cautions(checked_batches(dataset, family), family):
            yield batch.ids, family.hash(batch.records, local.key)
            advance(len(batch.ids))
    if not key_file.exists():  # after the last record, and before the fingerprints appear
        local.write(key_file)
