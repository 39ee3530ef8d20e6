"""A newer numba or llvmlite costs at most the cache or a fast path."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from slsi.protocol.primitives import jit, lanes, strings
from slsi.protocol.primitives.aes import TweakableHash
from slsi.servers.index.neighbours import intrinsics

UNDER_A_BROKEN_NUMBA = """
import numba, numba.extending, numpy as np
from numba.core import caching, ccallback  # numba itself keeps the old name

def refused(context, *given):
    raise NotImplementedError("typed pointers are gone")

real = numba.extending.intrinsic
numba.extending.intrinsic = lambda typed, **named: real(
    refused if typed.__module__.startswith("slsi") else typed, **named
) if callable(typed) else real(typed, **named)
numba.__version__ = "9.0.0"
del caching.NullCache

from slsi.protocol.primitives import aes, lanes, strings
from slsi.servers.index.neighbours.intrinsics import popcount, prefetch

@numba.njit
def ones(words):
    prefetch(words, 0)
    return popcount(words[0])

print(lanes.AVAILABLE, ones(np.array([2**64 - 2], np.uint64)))
print(strings.hash_strings(["more than one word"])[0])
print(aes.TweakableHash(b"t")(np.ones((1, 2), np.uint64), 5, 1, None).tolist())
"""


def test_results_are_the_same_without_any_intrinsic_or_cache(tmp_path):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_BROKEN_NUMBA], env=env, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == [
        "False 63",
        str(strings.hash_strings(["more than one word"])[0]),
        str(TweakableHash(b"t")(np.ones((1, 2), np.uint64), 5, 1, None).tolist()),
    ], done.stderr
    assert done.stderr.count("slower code gives the same results") == 2 + (lanes._AT_ONCE > 0)


def test_only_a_newer_version_pays_for_a_trial(monkeypatch):
    monkeypatch.setattr(jit, "_TESTED", {numba: (0, 68)})
    monkeypatch.setattr(numba, "__version__", "0.68.9")
    assert jit.still_works("it", lambda: pytest.fail("tried"))
    monkeypatch.setattr(numba, "__version__", "0.100.0rc1")
    assert jit.still_works("it", lambda: True)
    assert not jit.still_works("it", lambda: False)


def test_the_trials_pass_where_the_fast_paths_work():
    assert strings._trial() == strings._IN_PLACE
    assert not lanes.AVAILABLE or lanes._trial()
    assert intrinsics._count_ones(np.array([22], np.uint64)) == 3
