"""The two-host drill: that it follows the manual, tidies up, and can fail."""

import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import grpc
import pytest

from slsi.proto.wire.transport import explain
from slsi.scripts.jobs.drills import hosts as drill_hosts
from slsi.scripts.jobs.drills.clients import Round
from slsi.scripts.jobs.drills.hosts import ADDRESSES, FAULTS, STEPS, judge
from slsi.scripts.jobs.drills.network import NoNamespacesError, network
from support.operators import run

HELPER = "the helper server at 192.0.2.2:7002"
CONNECTING = "failed to connect to all addresses; last error: "


def explained(details, who=HELPER):
    error = SimpleNamespace(
        code=lambda: grpc.StatusCode.UNAVAILABLE, details=lambda: details, trailing_metadata=tuple
    )
    return str(explain(error, who))


@pytest.fixture
def allowed():
    try:
        with network({}):
            pass
    except NoNamespacesError as error:
        pytest.skip(str(error))


def test_the_steps_are_the_manuals():
    manual = (Path(__file__).parents[4] / "docs/operations.md").read_text()
    section = manual.partition("\n## Two hosts\n")[2].partition("\n## ")[0]
    assert re.findall(r"^slsi .*", section, re.M) == [line for _, line in STEPS]


def test_a_cut_dropped_packets_and_a_freeze_lose_nothing(allowed):
    outcome = run("cluster", "drill", "--hosts", "--faults", 3, "--seconds", 1, "--clients", 2)
    assert outcome["ok"] and len(outcome["episodes"]) == 3
    assert outcome["work"]["acknowledged_records"] > 20 and outcome["work"]["requests_hit"] > 0


def test_a_cut_between_the_servers_of_sealed_tables_loses_nothing(allowed):
    options = "--hosts", "--tables", "--faults", 1, "--seconds", 1, "--clients", 2
    outcome = run("cluster", "drill", *options)
    assert outcome["ok"] and outcome["work"]["checks"] > 4 and "wrong_files" in outcome["faults"]


def test_the_hosts_go_after_an_error_with_their_processes(allowed):
    with pytest.raises(KeyError), network(ADDRESSES) as hosts:
        command = [*hosts.on("index"), "sh", "-c", "echo; exec sleep 60"]
        sleeper = subprocess.Popen(command, stdout=subprocess.PIPE)
        with sleeper.stdout:
            sleeper.stdout.readline()
        raise KeyError
    assert sleeper.wait(30) == -9
    left = subprocess.check_output(["ip", "netns", "list"], text=True)
    assert not any(name in left for name in hosts.names.values())


def test_without_namespaces_the_command_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(NoNamespacesError, match="as root on Linux"):
        run("cluster", "drill", "--hosts")


@pytest.mark.parametrize(
    "details",
    [
        "ping timeout",
        "recvmsg:Connection timed out",
        f"{CONNECTING}Handshake read failed (Endpoint closing)",
        f"{CONNECTING}tcp handshaker shutdown",
        f"{CONNECTING}No route to host",
    ],
)
def test_silence_is_not_blamed_on_a_certificate_or_a_stopped_server(details):
    assert not re.search("certificate|cluster up", explained(details))
    assert "frozen" in explained(details)


@pytest.mark.parametrize(
    ("error", "fault"),
    [
        (explained("ping timeout"), []),
        (explained("ping timeout", "the index server"), ["errors_without_the_cause"]),
        (explained("Connection refused"), ["errors_without_the_cause"]),
        ("", ["clients_left_waiting", "outages_without_effect"]),
    ],
)
def test_the_judge_finds_each_kind_of_fault(error, fault):
    found = judge(FAULTS[0], [Round(1, 1, 2, error)], 2, 0, drill_hosts.NOTICE_SECONDS)
    assert [name for name, count in found.items() if count] == fault
