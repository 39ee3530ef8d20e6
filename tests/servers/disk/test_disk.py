"""A disk that is full, read-only or loses power loses nothing acknowledged, and is named."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="the shim needs Linux and cc"
)


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    library = tmp_path_factory.mktemp("shim") / "shim.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, HERE / "shim.c", "-ldl"], check=True)
    return library


def check(shim, work, faults, before=()):
    command = [*before, sys.executable, HERE / "cases.py", work, *faults]
    env = {**os.environ, "LD_PRELOAD": str(shim)}
    results = json.loads(
        subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout
    )
    print(results)
    wrong = [f"{case}: {result}" for case, result in results.items() if isinstance(result, str)]
    assert not wrong, "\n".join(wrong)
    assert len(results) == 8 * len(faults) and all(results.values())


def test_at_writes_and_syncs(shim, tmp_path):
    check(shim, tmp_path, ["power", "full", "read-only"])


def test_on_a_disk_that_is_truly_full_or_read_only(shim, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@"'
    within = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, disk]
    if not shutil.which("unshare") or subprocess.run([*within, "true"]).returncode:
        pytest.skip("mounting is not allowed here")
    check(shim, tmp_path, ["tmpfs"], within)
