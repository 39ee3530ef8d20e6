"""Runs one server in this process, until it is told to stop."""

import gc
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from grpc_health.v1.health import HealthServicer
from grpc_health.v1.health_pb2_grpc import add_HealthServicer_to_server

from slsi.proto.identity.certificates import SERVER
from slsi.proto.wire.transport import make_server
from slsi.protocol.engines.party import Role
from slsi.protocol.parameters import Parameters
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.logs import start_logging
from slsi.servers.runtime.service import Service
from slsi.servers.runtime.system import need_posix
from slsi.servers.workers.schedulers import check_use

_GRACE_SECONDS = 0.5

log = logging.getLogger(__name__)


def serve(path: Path, tethered: bool = False) -> None:
    """Serve until SIGTERM or SIGINT; if `tethered`, also until standard input closes."""
    need_posix()
    start_logging()
    stop = stop_signal(tethered)
    with serving(ServerFolder(path)) as service:
        gc.enable()
        while not stop.wait(1):
            service.tidy()
    log.info("stopped")


@contextmanager
def serving(folder: ServerFolder) -> Iterator[Service]:
    """The folder's server, answering calls on other threads until the block ends."""
    settings, credentials = folder.settings(), partial(folder.credentials, SERVER)
    if settings.workers:
        check_use(settings.workers, settings.terms.parameters, settings.record_view)
    with folder.claimed():
        server, _ = make_server(settings.listen, credentials(), credentials)
        health = HealthServicer()
        try:
            service = _service_type(settings.role, settings.terms.parameters)(folder, health)
        except BaseException:
            server.start()  # only a server that has started gives its port back
            server.stop(0).wait()
            raise
        with closing(service):
            add_HealthServicer_to_server(health, server)
            service.attach(server)
            gc.freeze()  # the libraries' objects stay, so no collection need walk them again
            server.start()
            log.info("serving", extra={"fields": {"role": settings.role, "at": settings.listen}})
            try:
                yield service
            finally:
                health.enter_graceful_shutdown()
                server.stop(_GRACE_SECONDS if settings.role is Role.INDEX else 0).wait()


def stop_signal(tethered: bool) -> threading.Event:
    """A tether is a pipe from the parent. It closes however the parent dies, SIGKILL included."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())

    def watch() -> None:
        while os.read(0, 1024):
            pass
        stop.set()

    if tethered:
        threading.Thread(target=watch, daemon=True).start()
    return stop


def _service_type(role: Role, parameters: Parameters) -> type[Service]:
    """Imported late, so that the helper never loads the search code."""
    if parameters.tables:
        from slsi.servers.tables.helper import TablesHelperService
        from slsi.servers.tables.index import TablesIndexService

        return TablesIndexService if role is Role.INDEX else TablesHelperService
    if parameters.sealed:
        from slsi.servers.sealed.helper import SealedHelperService
        from slsi.servers.sealed.index import SealedIndexService

        return SealedIndexService if role is Role.INDEX else SealedHelperService
    if role is Role.INDEX:
        from slsi.servers.index.service import IndexService

        return IndexService
    from slsi.servers.helper.service import HelperService

    return HelperService
