"""Fuzzing targets for stored files and data files. Each takes a folder to work in."""

import gzip
import io
import json
import struct
import tarfile
from contextlib import closing

import numpy as np
import pyarrow as pa
from pyarrow import feather

from slsi.clients.fingerprints import read_fingerprints, write_fingerprints
from slsi.clients.reading import open_data
from slsi.protocol import Parameters
from slsi.protocol.sealed.ring import DEGREE
from slsi.servers.sealed.blocks import BlockFile
from slsi.servers.sealed.ledger import Entry, Ledger
from support.fuzz import Target
from support.fuzz.messages import IDS, LABELS
from support.parties import seeded_key

MATRIX = np.array([[1.5, -2.0, 0.25], [-1.5, 2.0, 8.0], [3.0, -4.0, 0.5]], "<f4")
CSV = b"a,b,c\n1.5,-2,0.25\n-1.5,2,8\n"
ARFF = (
    b"@relation r\n@attribute 'x y' real\n@attribute z numeric\n@attribute hue {red,'pale, b'}\n"
    b"@data\n1.5,2,red\n?,-3.5,'pale, b' % remark\n{0 4,1 1.5}\n"
)


def block(folder):
    file, live = BlockFile(folder, 7, 8), np.array([0, 2, 299])
    rows = np.random.default_rng(0).integers(1 << 63, size=(300, 8), dtype=np.uint64)
    file.create(np.ones(DEGREE, np.int8), np.ones(DEGREE, np.uint64))
    file.write(0, rows)

    def read(data):
        _put(file.path, data)
        found = file.read(live)
        assert (found.rows[live, :-1] == rows[live]).all()
        assert (found.secret == 1).all() and (found.anchor == 1).all()

    return Target(read, [file.path.read_bytes()])


def ledger(folder):
    path = folder / "sealed.sqlite"
    entries = [Entry(7, n, LABELS[n % 2], f"id {n}", "lab") for n in range(40)]
    with closing(Ledger(path, "key", "index")) as made:
        made.mark_used(7, len(entries))
        made.change([], entries)

    def read(data):
        for log in folder.glob("sealed.sqlite-*"):
            log.unlink()
        _put(path, data)
        with closing(Ledger(path, "key", "index")) as found:
            found.blocks()
            assert list(found.entries()) == entries

    return Target(read, [path.read_bytes()])


def fingerprints(folder):
    path, codes = folder / "a.npz", np.arange(32, dtype=np.uint8).reshape(2, 16)
    family = Parameters.choose(dim=8, bits=128, k=1).family
    write_fingerprints(path, family, seeded_key(0), [(IDS, codes)])

    def read(data):
        _put(path, data)
        found = read_fingerprints(path)
        assert (found.ids, found.codes.tolist(), found.family) == (IDS, codes.tolist(), family)

    return Target(read, [path.read_bytes()])


def data_file(name, *valid):
    def target(folder):
        def read(data):
            _put(folder / name, data)
            batch = open_data(folder / name).load()
            assert len(set(batch.ids)) == len(batch.records) > 0
            assert not isinstance(batch.records, np.ndarray) or np.isfinite(batch.records).all()

        return Target(read, valid)

    return target


def _put(path, data):
    """A new file, since some file systems sync one that is written over."""
    path.unlink(missing_ok=True)
    path.write_bytes(data)


def _saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def _tar(stream):
    with tarfile.open(fileobj=stream, mode="w") as archive:
        entry = tarfile.TarInfo("a.csv")
        entry.size = len(CSV)
        archive.addfile(entry, io.BytesIO(CSV))


def _tensors():
    header = json.dumps({"x": {"dtype": "F32", "shape": [3, 3], "data_offsets": [0, 36]}}).encode()
    return struct.pack("<Q", len(header)) + header + MATRIX.tobytes()


def _arrow(stream):
    table = pa.table({"id": list("abc"), "vector": MATRIX.tolist()})
    feather.write_feather(table, stream, compression="uncompressed")


arff = data_file("a.arff", ARFF)
safetensors = data_file("a.safetensors", _tensors())
npy = data_file("a.npy", _saved(lambda stream: np.save(stream, MATRIX)))
fbin = data_file("a.fbin", struct.pack("<II", 3, 3) + MATRIX.tobytes())
arrow = data_file("a.arrow", _saved(_arrow))
words = data_file(
    "words",
    b"2 3\nsun 1.5 -2.0 0.25\nmoon -1.5 2.0 8.0\n",
    b"3 3\n" + b"".join(b"w%d %s\n" % (n, row.tobytes()) for n, row in enumerate(MATRIX)),
)
archive = data_file(
    "a",
    _saved(_tar)[:2048],
    gzip.compress(_saved(_tar), mtime=0),
    pa.compress(CSV, "zstd", asbytes=True),
)
