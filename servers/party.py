"""A party of one of the other protocols, as a process of its own behind mutual TLS.

Its module calls `serve_party`, and `LocalParty` starts that module from a throwaway folder.
"""

import logging
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Self

import grpc
import numpy as np
from grpc_health.v1.health import HealthServicer
from grpc_health.v1.health_pb2_grpc import add_HealthServicer_to_server
from numpy.typing import NDArray

from slsi.proto.documents import Document, read_file, write_file
from slsi.proto.identity import certificates
from slsi.proto.identity.certificates import Authority, Credentials
from slsi.proto.wire.transport import is_healthy, make_server, open_channel
from slsi.protocol.errors import ClusterError, SlsiError
from slsi.servers.operating.processes import Child
from slsi.servers.operating.provision import free_address
from slsi.servers.operating.scratch import Scratch
from slsi.servers.runtime.logs import start_logging
from slsi.servers.serve import stop_signal

_START_SECONDS = 120
_SETTINGS = "party.json"


class PartySettings(Document):
    FORMAT: ClassVar[str] = "slsi party"

    name: str
    listen: str
    options: dict[str, Any]


def serve_party(attach: Callable[[grpc.Server, Path, dict[str, Any]], None]) -> None:
    """A party's `main`. `attach` gets the server, the party's folder and its options."""
    start_logging()
    folder, stop = Path(sys.argv[1]), stop_signal("--tethered" in sys.argv[2:])
    try:
        settings = PartySettings.read(folder / _SETTINGS)
        files = (read_file(folder / name) for name in ("authority.pem", "server.pem", "server.key"))
        server, _ = make_server(settings.listen, Credentials(*files))
        add_HealthServicer_to_server(HealthServicer(), server)
        attach(server, folder, settings.options)
    except SlsiError as error:
        logging.getLogger("slsi").error("cannot serve", extra={"fields": {"reason": str(error)}})
        sys.exit(1)
    server.start()
    stop.wait()
    server.stop(0).wait()


class LocalParty:
    """For a `with` block. Each of `arrays` is saved as NAME.npy in the party's own folder."""

    def __init__(
        self, module: str, name: str, options: dict[str, Any], **arrays: NDArray[Any]
    ) -> None:
        self.name, self.address = name, free_address()
        self._module, self._options, self._arrays = module, options, arrays
        self._authority = Authority.create(name)
        self._child: Child | None = None

    def __enter__(self) -> Self:
        self._scratch = Scratch()
        self.folder = self._scratch.path
        try:
            own = self.credentials(self.name, certificates.SERVER)
            write_file(self.folder / "authority.pem", own.authority)
            write_file(self.folder / "server.pem", own.certificate)
            write_file(self.folder / "server.key", own.key)
            settings = PartySettings(name=self.name, listen=self.address, options=self._options)
            settings.write(self.folder / _SETTINGS)
            for name, array in self._arrays.items():
                np.save(self.folder / f"{name}.npy", array, allow_pickle=False)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if not self._scratch.inherited:
                self.stop()
        finally:
            self._scratch.__exit__()

    @property
    def pid(self) -> int | None:
        return self._child.process.pid if self._child else None

    def credentials(self, caller: str, role: str = certificates.CLIENT) -> Credentials:
        """A new key, and a certificate that this party accepts."""
        key = certificates.new_key()
        certificate = self._authority.issue(caller, role, certificates.public_key(key))
        return Credentials(self._authority.certificate, certificate, key)

    def start(self) -> None:
        if self._child:
            return
        self._child = Child(self._module, self.folder, self.folder / "server.log", tethered=True)
        give_up, credentials = time.monotonic() + _START_SECONDS, self.credentials("launcher")
        while time.monotonic() < give_up:
            if reason := self._child.failure():
                raise ClusterError(f"the {self.name} did not start: {reason}")
            with open_channel(self.address, self.name, credentials) as channel:
                if is_healthy(channel):
                    return
            time.sleep(0.05)
        raise ClusterError(f"the {self.name} was not ready after {_START_SECONDS} s")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        if self._child:
            self._child.stop(how)
        self._child = None
