"""A seeded fuzzer that costs microseconds an input, where Hypothesis costs milliseconds."""

import random
import resource
import signal
import sys
import tracemalloc
from collections.abc import Callable, Sequence
from typing import NamedTuple

from slsi.protocol import SlsiError

_TELLING = [b"\0", b"\1", b"\x80", b"\xff", b"\xff" * 4, b"\xff\xff\xff\x7f", b"\xff" * 4 + b"\x0f"]
_TELLING += [bytes(8), b"\n", b",", b'"', b"'", b"{", b"[", b"-", b" ", b"9" * 12, b"1e999", b"nan"]
_TRACED = 100  # tracing sees memory that is never touched, but is slow
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Target(NamedTuple):
    read: Callable[[bytes], object]
    """It asserts whatever must hold of an input that passes."""
    valid: Sequence[bytes]


class Overdue(BaseException):
    """No `except Exception` in a parser can hide it."""


def spoilt(rng, valid):
    data = bytearray(valid)
    for _ in range(1 + (rng.random() < 0.4) + (rng.random() < 0.2)):
        kind, bits = rng.random(), rng.getrandbits(16)
        at = int(rng.random() * (len(data) if bits & 3 else min(len(data), 48)))  # headers first
        patch, length = _TELLING[(bits >> 2) % len(_TELLING)], 1 << (bits >> 13)
        if kind < 0.3 and data:
            data[at] ^= 1 << (bits >> 13)
        elif kind < 0.5 and data:
            data[at] = bits >> 8
        elif kind < 0.7:
            data[at : at + len(patch)] = patch
        elif kind < 0.82:
            data[at : at + 1] = patch
        elif kind < 0.88:
            del data[at : at + length]
        elif kind < 0.94:
            data[at:at] = data[at : at + length]
        else:
            del data[at:]
    return bytes(data)


def fuzz(target, count, seed=0, seconds=5, most_bytes=128 << 20):
    """How many inputs were refused. Each has so many CPU seconds, and so much memory."""
    for valid in target.valid:
        target.read(valid)
    rng, refused, before = random.Random(seed), 0, _peak()
    earlier = signal.signal(signal.SIGVTALRM, _overdue)
    tracemalloc.start()
    try:
        for number in range(count):
            data = spoilt(rng, target.valid[number % len(target.valid)])
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
            try:
                target.read(data)
            except SlsiError:
                refused += 1
            except (Exception, Overdue) as error:
                raise AssertionError(f"input {number} gave {error!r}: {data[:400]!r}") from error
            if number < _TRACED:
                assert tracemalloc.get_traced_memory()[1] < most_bytes, f"input {number}: memory"
            elif number == _TRACED:
                tracemalloc.stop()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
        tracemalloc.stop()
    assert _peak() - before < most_bytes, "the process's memory grew"
    return refused


def _overdue(*_):
    raise Overdue


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RSS_UNIT
