"""Yardsticks of the machine that a benchmark runs on."""

import os
import platform
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg


def describe() -> dict[str, Any]:
    """A benchmark on a busy machine means little, so the load is part of every result."""
    return {"cpu": platform.machine(), "cores": os.cpu_count(), "load": psutil.getloadavg()[0]}


def aes_blocks_per_second() -> float:
    """OpenSSL's AES-128 on one core, on buffers that fit in the cache: the best of many runs."""
    prg, buffer = Prg(bytes(BLOCK_BYTES)), np.empty(1 << 18, np.uint8).data
    times = []
    for _ in range(50):
        start = time.perf_counter()
        for _ in range(32):
            prg.fill(buffer)
        times.append(time.perf_counter() - start)
    return 32 * len(buffer) / BLOCK_BYTES / min(times)


def cpu_seconds(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    return times.user + times.system


def peak_bytes(pid: int | None = None) -> int:
    """The most resident memory that a process (or this one) has had; off Linux, what it has now."""
    status = Path(f"/proc/{pid or os.getpid()}/status")
    if not status.exists():
        return int(psutil.Process(pid).memory_info().rss)
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
