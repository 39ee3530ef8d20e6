import os
import signal
import subprocess
import sys
import time

import pytest
from joblib import cpu_count

from support.clusters import is_running

SCRIPT = """
import os, pathlib, sys, time
from slsi.scripts.common.parallel import spread

def trial(case):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(3600)

try:
    spread("waiting", trial, [1, 2])
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(cpu_count() < 2, reason="one core runs its trials without workers")
def test_ctrl_c_ends_the_workers_in_mid_trial_and_quietly(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while len(workers := list(tmp_path.glob("*.pid"))) < 2:
                assert process.poll() is None
                time.sleep(0.1)
            os.killpg(process.pid, signal.SIGINT)
            _, errors = process.communicate(timeout=120)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 130 and b"Traceback" not in errors
    assert not any(is_running(int(path.stem)) for path in workers)
