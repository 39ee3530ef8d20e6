"""Hosts on one Linux machine: network namespaces, each with a cable to a switch in one more.

Nothing joins them to the machine's own network. Faults happen in the switch, so that a host sees
only what it would of a real one: packets that do not come.
"""

import json
import secrets
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from slsi.protocol.errors import ClusterError

_SWITCH = "switch"
_NARROW = "tbf rate 4mbit burst 4kb limit 4kb"  # unlike netem, nearly every kernel has it
# It acts when its input closes, which happens however the drill ends, SIGKILL included.
_JANITOR = """
read _
for name; do
    for pid in $(ip netns pids "$name"); do kill -KILL "$pid"; done
    ip netns delete "$name"
done
"""


class NoNamespacesError(ClusterError):
    """This machine, or this user, cannot make the hosts."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"cannot make network namespaces here ({reason}); run this drill as root on Linux, "
            "with iproute2 installed, or leave out --hosts"
        )


class Network:
    def __init__(self, addresses: Mapping[str, str]) -> None:
        self._addresses, token = addresses, secrets.token_hex(6)
        self.names = {host: f"slsi-{token}-{host}" for host in (*addresses, _SWITCH)}

    def on(self, host: str) -> list[str]:
        """The words before a command that is to run there."""
        return ["ip", "netns", "exec", self.names[host]]

    @contextmanager
    def cut(self, *hosts: str) -> Iterator[None]:
        """No packet passes between these hosts. Each still reaches the others."""
        for host in hosts:
            self._do("ip", _SWITCH, f"link set to-{host} type bridge_slave isolated on")
        yield
        for host in hosts:
            self._do("ip", _SWITCH, f"link set to-{host} type bridge_slave isolated off")

    @contextmanager
    def dropping(self) -> Iterator[list[int]]:
        """The switch drops what overflows a tiny queue. The list then gets each cable's count."""
        dropped: list[int] = []
        for host in self._addresses:
            self._do("tc", _SWITCH, f"qdisc add dev to-{host} root {_NARROW}")
        yield dropped
        for host in self._addresses:
            (queue,) = json.loads(self._do("tc", _SWITCH, f"-s -j qdisc show dev to-{host}"))
            dropped.append(queue["drops"])
            self._do("tc", _SWITCH, f"qdisc delete dev to-{host} root")

    def build(self) -> None:
        for name in self.names.values():
            _run("ip", "netns", "add", name)
        self._do("ip", _SWITCH, "link add name hub up type bridge")
        for host, address in self._addresses.items():
            far_end = f"peer name eth0 netns {self.names[host]}"
            self._do("ip", _SWITCH, f"link add name to-{host} up master hub type veth {far_end}")
            for step in (
                f"address add {address}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
            ):
                self._do("ip", host, step)
        _run(*self.on(_SWITCH), "true")

    def _do(self, tool: str, host: str, words: str) -> str:
        return _run(tool, "-n", self.names[host], *words.split())


@contextmanager
def network(addresses: Mapping[str, str]) -> Iterator[Network]:
    """A host for each address. They go when the block ends, with every process in them."""
    for tool in ("ip", "tc"):
        if not shutil.which(tool):
            raise NoNamespacesError(f"there is no `{tool}` command")
    made = Network(addresses)
    with subprocess.Popen(
        ["sh", "-c", _JANITOR, "janitor", *made.names.values()],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ):
        try:
            made.build()
        except ClusterError as error:
            raise NoNamespacesError(str(error)) from None
        yield made


def _run(*words: str) -> str:
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise ClusterError(f"`{' '.join(words)}` failed: {' '.join(done.stderr.split())}")
    return done.stdout
