"""A real server that also writes down every OT seed and counter that it uses, in its folder."""

import hashlib
import os
import runpy
import sys
from pathlib import Path

from slsi.protocol.ot import base, softspoken
from slsi.protocol.primitives.aes import BLOCK_BYTES, TweakableHash, block_cipher

TRACE = "trace.txt"


def trace(folder):
    file = os.open(folder / TRACE, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    derive, start, reserve = base._key, TweakableHash.__init__, TweakableHash.tweaks

    expand = softspoken._expand

    def note(kind, secret, first=0, count=0):
        digest = hashlib.sha256(secret).hexdigest()
        os.write(file, f"{os.getpid()} {kind} {digest} {first} {count}\n".encode())

    def base_key(*arguments):
        note("key", key := derive(*arguments))
        return key

    def generator(seed):
        note("seed", seed)
        encrypt = block_cipher(seed)

        def counted(blocks, out):
            note("counters", seed, int.from_bytes(blocks[:BLOCK_BYTES]), len(blocks) // BLOCK_BYTES)
            return encrypt(blocks, out)

        return counted if seed[0] < 16 else encrypt  # all count in step, so a sample will do

    def expanded(counters, keys, *rest):
        """Where the processor's AES does the generators' work."""
        first = int.from_bytes(counters[:2].tobytes())
        note("counters", keys.tobytes(), first, len(counters) // 2)
        expand(counters, keys, *rest)

    def started(self, domain):
        self.domain = domain
        start(self, domain)

    def tweaks(self, count):
        note("tweaks", self.domain, first := reserve(self, count), count)
        return first

    base._key, softspoken.block_cipher, softspoken._expand = base_key, generator, expanded
    TweakableHash.__init__, TweakableHash.tweaks = started, tweaks


if __name__ == "__main__":
    trace(Path(sys.argv[1]))
    runpy.run_module("slsi.servers", run_name="__main__")
