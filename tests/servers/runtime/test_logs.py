"""Every line of a server's log is JSON, and none holds a secret."""

import base64
import json
import stat
import subprocess
import sys

import grpc
import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import RefusedError
from slsi.servers import LocalCluster
from slsi.servers.runtime.view import read_view
from support.clusters import client_channel
from support.operators import PARAMETERS, RECORDS, secrets_of

IDS = [f"patient-{number}" for number in range(len(RECORDS))]
CRASHES = """
import logging, threading, warnings
from slsi.servers.runtime.logs import start_logging
start_logging()
def fail():
    raise ValueError("hush" * 2)
logging.getLogger("grpc").error("hush" * 2)
warnings.warn("hush" * 2)
thread = threading.Thread(target=fail)
thread.start()
thread.join()
fail()
"""


def spellings(secret):
    """Its start, in each way that a careless line might write bytes."""
    start = secret[:9]
    listed = str(list(start))[1:-1], str(np.frombuffer(start, np.uint8))[1:-1]
    escaped = repr(start)[2:-1], start.decode("latin-1")
    texts = [start.hex(), base64.b64encode(start).decode(), *listed, *escaped]
    return [json.dumps(text)[1:-1] for text in texts]


def test_the_logs_of_good_and_bad_requests_hold_no_secret():
    with LocalCluster(PARAMETERS, settings={"record_view": True}) as cluster:
        with Client(cluster.profile) as client, Client(cluster.add_client("bot")) as bot:
            client.enroll(RECORDS, IDS)
            client.query(RECORDS)
            for _ in range(200):
                with pytest.raises(RefusedError, match=IDS[0]):
                    bot.delete(IDS)
        with client_channel(cluster.profile, "index") as channel, pytest.raises(grpc.RpcError):
            channel.unary_unary("/slsi.v1.Index/Delete")(b"\xff" + IDS[0].encode(), timeout=60)
        cluster.stop()
        secrets = [name.encode() for name in IDS] + list(
            map(bytes, PARAMETERS.family.encode(RECORDS))
        )
        for folder in cluster.folders.values():
            secrets += secrets_of(folder.path)
            for kind in ("share", "fingerprints"):
                secrets += [bytes(row) for e in read_view(folder.view_file, kind) for row in e.data]
            assert stat.S_IMODE(folder.log_file.stat().st_mode) == 0o600
        text = "".join(folder.log_file.read_text() for folder in cluster.folders.values())
    lines = [json.loads(line) for line in text.splitlines()]
    assert all({"time", "level", "event"} <= set(line) for line in lines)
    events = {line["event"] for line in lines}
    assert {"serving", "new base OTs", "call ended early", "stopped"} <= events
    assert sum(line.get("failed", {}).get("Delete", 0) for line in lines) == 200
    assert len(secrets) > 50
    assert not [spelt for secret in secrets for spelt in spellings(secret) if spelt in text]


def test_crashes_warnings_and_libraries_are_logged_without_their_text():
    done = subprocess.run([sys.executable, "-c", CRASHES], capture_output=True, text=True)
    lines = [json.loads(line) for line in done.stderr.splitlines()]
    assert [line["event"] for line in lines] == 2 * ["library message"] + 2 * ["internal error"]
    assert lines[-1]["error"] == "ValueError" and "hushhush" not in done.stderr
