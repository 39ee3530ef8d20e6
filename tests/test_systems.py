"""What macOS and Windows lack or do otherwise, acted out on the system at hand."""

import errno
import fcntl
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from slsi.proto.documents import write_file
from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import hamming
from slsi.scripts.common.experiment import nearest_codes
from slsi.servers.operating import processes
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import ServerFolder

WITHOUT_POSIX = """
import asyncio, contextlib, io, json, os, signal, subprocess, sys
import psutil  # it and the standard library choose by the real system

for name in ("fcntl", "resource", "pwd", "grp", "termios"):
    sys.modules[name] = None
for name in ("SIGHUP", "SIGKILL", "SIGSTOP", "SIGCONT", "SIGUSR1", "SIGALRM"):
    delattr(signal, name)
for name in "fork register_at_fork fchmod getuid geteuid setsid killpg getloadavg".split():
    delattr(os, name)

from slsi.scripts.commands.main import main

for words in json.loads(sys.argv[1]):
    sys.argv, said = ["slsi", *words.split()], io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        try:
            main()
        except SystemExit as end:
            status = end.code
    print(json.dumps([status, said.getvalue()]))
"""


def test_without_posix_clients_run_and_servers_say_what_they_need(tmp_path):
    rows = np.random.default_rng(0).normal(size=(8, 16))
    np.save(tmp_path / "x.npy", rows)
    init_cluster(tmp_path / "c", Parameters.choose(dim=16))
    working = ["--help", "inspect x.npy", "plan", "hash x.npy --key k.json --out h.npz"]
    calling = ["enroll c x.npy --retry-seconds 0", "query c x.npy", "delete c 0"]
    serving = ["serve c/index", "cluster up c", "cluster init d --like x.npy", "search x.npy x.npy"]
    commands = [*working, *calling, *serving]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_POSIX, json.dumps(commands)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for words, line in zip(commands, done.stdout.splitlines(), strict=True):
        status, said = json.loads(line)
        if words in working:
            assert status == 0, said
        elif words in calling:
            assert status == 1 and "down" in said, said
        else:
            assert status == 2 and "need POSIX" in said, said
    assert not (tmp_path / "d").exists()


def test_a_server_that_holds_a_plain_flock_is_seen_as_running(tmp_path):
    folder = ServerFolder(tmp_path)
    folder.lock_file.write_text("123\n")
    with folder.lock_file.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert folder.pid() == 123
    assert folder.pid() is None


@pytest.mark.parametrize(
    ("fault", "wanted"), [(None, ["full"] * 2), (errno.ENOTSUP, ["plain"] * 2), (errno.EIO, [])]
)
def test_on_macos_a_file_and_its_folder_get_a_full_sync(fault, wanted, tmp_path, monkeypatch):
    syncs = []

    def control(_, command):
        assert command == 51
        if fault:
            raise OSError(fault, os.strerror(fault))
        syncs.append("full")

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda _: syncs.append("plain"))
    if wanted:
        write_file(tmp_path / "file", b"x")
    else:
        with pytest.raises(InputError, match="cannot write"):
            write_file(tmp_path / "file", b"x")
    assert syncs == wanted


def test_without_vfork_a_child_is_spawned_and_detaches_itself(tmp_path, monkeypatch):
    spawned, spawn = [], os.posix_spawn
    reader, writer = os.pipe()
    os.set_inheritable(writer, True)
    (tmp_path / "probe.py").write_text(
        f"import os\nprint(os.getsid(0), os.path.exists('/dev/fd/{writer}'), os.read(0, 2))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(processes, "_HAS_VFORK", False)
    monkeypatch.setattr(os, "posix_spawn", lambda *a, **k: spawned.append(a) or spawn(*a, **k))
    child = processes.Child("probe", tmp_path, tmp_path / "log", tethered=True)
    child.process.communicate(b"hi")
    os.close(reader)
    os.close(writer)
    assert spawned
    assert (tmp_path / "log").read_text() == f"{child.process.pid} False b'hi'\n"


def test_scoring_brings_no_second_openmp_runtime():
    code = "import sys, slsi.scripts.common.experiment; sys.exit('faiss' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("width", [1, 8, 13])
def test_the_scan_without_faiss_is_exact_with_ties_by_row(width):
    codes = np.random.default_rng(0).integers(256, size=(60, width), dtype=np.uint8)
    radius = 4 * width
    for query, found in zip(codes, nearest_codes(codes, codes, 20, radius), strict=True):
        ranked = sorted((far, row) for row, far in enumerate(hamming(codes, query)))
        assert found.tolist() == [row for far, row in ranked[:20] if far <= radius]
