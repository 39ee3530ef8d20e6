"""Fingerprints made locally, and the key file that makes more of them.

A fingerprint file is an .npz archive with no pickle in it: `fingerprints` (uint8, a row each,
least significant bit first), `ids`, and `header`, a JSON text with the format, its version, the
family and the key's commitment.
"""

import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np
from pydantic import Field

from slsi.proto.documents import Document, replacing
from slsi.protocol.errors import InputError
from slsi.protocol.families import make_family
from slsi.protocol.families.base import Family
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Codes

FORMAT, VERSION = "slsi fingerprints", 1


class LocalKey(Document):
    FORMAT: ClassVar[str] = "slsi key"

    parameters: Parameters
    data_schema: dict[str, Any]
    secret: str = Field(repr=False)

    @property
    def key(self) -> Key:
        try:
            return Key((bytes.fromhex(self.secret),))
        except ValueError:
            raise InputError("the key file's secret is damaged; restore it from a copy") from None


@dataclass(frozen=True)
class Fingerprints:
    ids: list[str]
    codes: Codes
    family: Family
    key_commitment: str
    """Fingerprints compare only if this and the family are equal."""


def write_fingerprints(
    path: Path, family: Family, key: Key, batches: Iterable[tuple[list[str], Codes]]
) -> int:
    """Stream the batches into `path`, whole or not at all, and return the number of rows."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "family": family.model_dump(mode="json"),
        "key_commitment": key.commitment(),
    }
    rows, longest = 0, 1
    with (
        replacing(path) as out,
        zipfile.ZipFile(out, "w") as archive,
        tempfile.TemporaryFile(dir=path.parent) as codes,
        tempfile.TemporaryFile("w+", dir=path.parent) as names,
    ):
        for ids, batch in batches:  # an array's shape comes before it, so these wait on disk
            rows, longest = rows + len(ids), max([longest, *map(len, ids)])
            codes.write(batch.tobytes())
            names.write(json.dumps(ids) + "\n")
        codes.seek(0)
        names.seek(0)
        with _member(archive, "fingerprints", "|u1", (rows, family.code_bytes)) as member:
            shutil.copyfileobj(codes, member)
        with _member(archive, "ids", f"<U{longest}", (rows,)) as member:
            for line in names:
                member.write(np.array(json.loads(line), f"<U{longest}").tobytes())
        with archive.open("header.npy", "w") as member:
            np.save(member, json.dumps(header), allow_pickle=False)
    return rows


def _member(archive: zipfile.ZipFile, name: str, dtype: str, shape: tuple[int, ...]) -> IO[bytes]:
    member = archive.open(f"{name}.npy", "w", force_zip64=True)
    np.lib.format.write_array_header_1_0(
        member, {"descr": dtype, "fortran_order": False, "shape": shape}
    )
    return member


def read_fingerprints(path: str | os.PathLike[str]) -> Fingerprints:
    """What `slsi hash` wrote."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if (header["format"], header["version"]) != (FORMAT, VERSION):
                raise InputError(f"it is {header['format']} {header['version']}; upgrade slsi")
            family, commitment = make_family(**header["family"]), header["key_commitment"]
            ids, codes = archive["ids"].tolist(), archive["fingerprints"]
            if codes.shape != (len(ids), family.code_bytes):
                raise InputError("its ids and fingerprints do not match; copy it again")
            return Fingerprints(ids, codes, family, commitment)
    except Exception as error:  # a damaged archive makes zipfile and NumPy raise nearly anything
        raise InputError(f"cannot read {path} as {FORMAT} {VERSION}: {error}") from None
