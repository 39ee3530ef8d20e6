"""Set sketches against datasketch and rensa: the same lists of strings, on one thread."""

import importlib
import operator
import os
import time
import zlib
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from slsi.protocol.errors import InputError
from slsi.protocol.families.sketches.minhash import PlainMinHash
from slsi.protocol.families.sketches.oph import RerandomisedOph
from slsi.protocol.keys import Key
from slsi.protocol.records.sets import gather_sets
from slsi.scripts.bench import machine


def run(sets: int = 1000, items: int = 500, hashes: int = 128, repeats: int = 5) -> dict[str, Any]:
    """Sets a second, from strings to 32-bit hashes: the best of `repeats` interleaved passes.

    datasketch runs in bulk, on tokens encoded before the clock starts. `speedup` is over its
    defaults. Its manual advises a faster item hash than the default SHA-1, so `crc32` compares
    with that too. Reading the strings takes most of our time, so `prehashed` repeats the race on
    32-bit integers, which each library gets in the container that suits it.
    """
    if min(sets, items, hashes, repeats) < 1:
        raise InputError("sets, items, hashes and repeats must each be at least 1")
    minhash, oph = PlainMinHash(bits=32 * hashes), RerandomisedOph(bits=32 * hashes, b=32)
    os.environ["RAYON_NUM_THREADS"] = "1"  # rensa's thread pool reads this when it starts
    datasketch, rensa = _peer("datasketch").MinHash, _peer("rensa").RMinHash
    numbers = np.random.default_rng(0).integers(1 << 40, size=(sets, items))
    words = [[f"{number:010x}" for number in row] for row in numbers.tolist()]
    encoded = [[word.encode() for word in row] for row in words]
    key = Key.generate()
    rates = _rates(
        {
            "minhash": lambda: minhash.hash(words, key),
            "oph": lambda: oph.hash(words, key),
            "datasketch_crc32": lambda: datasketch.bulk(
                encoded, num_perm=hashes, hashfunc=zlib.crc32
            ),
            "datasketch": lambda: datasketch.bulk(encoded, num_perm=hashes),
            "rensa": lambda: rensa.digest_matrix_from_token_sets(words, hashes, 1),
        },
        sets,
        repeats,
    )
    hashed = (numbers >> 8).astype(np.uint64)
    lists, batch = hashed.tolist(), gather_sets(list(hashed))
    offsets = batch.indptr.astype(np.uint64)
    prehashed = _rates(
        {
            "minhash": lambda: minhash.hash(batch, key),
            "oph": lambda: oph.hash(batch, key),
            "datasketch": lambda: datasketch.bulk(lists, num_perm=hashes, hashfunc=operator.index),
            "rensa": lambda: rensa.digest_matrix_from_flat_token_hashes(
                batch.items, offsets, hashes, 1
            ),
        },
        sets,
        repeats,
    )
    return {
        "sets": sets,
        "items": items,
        "hashes": hashes,
        "machine": machine.describe(),
        "versions": {name: version(name) for name in ("datasketch", "rensa")},
        "sets_per_second": rates,
        "versus": "datasketch",
        **_speedups(rates, "datasketch"),
        "crc32": _speedups(rates, "datasketch_crc32"),
        "rensa": _speedups(rates, "rensa"),
        "prehashed": {"sets_per_second": prehashed, **_speedups(prehashed, "datasketch")},
    }


def _speedups(rates: dict[str, float], peer: str) -> dict[str, float]:
    return {"speedup": rates["minhash"] / rates[peer], "oph_speedup": rates["oph"] / rates[peer]}


def _peer(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this benchmark compares with {name}, which is missing; install the extra slsi[bench]"
        ) from None


def _rates(jobs: dict[str, Callable[[], object]], sets: int, repeats: int) -> dict[str, float]:
    """The first pass compiles and warms up, and is not counted."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(1 + repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: sets / min(times[1:]) for name, times in seconds.items()}
