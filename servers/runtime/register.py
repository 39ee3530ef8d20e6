"""The clients that one server has certified, and those that it has revoked.

Records and budgets belong to a name, and revoking a name shuts out every key that it has had. The
name can then be issued again, for a new key, and keeps its records.
"""

import datetime
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

from pydantic import Field

from slsi.proto.documents import Document
from slsi.proto.identity.certificates import CLIENT, Holder, check_name, holder
from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.model import Model
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.system import lock, need_posix

FIRST_CLIENT = "client"
"""The name in a cluster folder's own profile."""


class Entry(Model):
    live_keys: dict[str, datetime.datetime] = Field(default_factory=dict)
    """Each key certified since the last revocation, and when its certificate expires."""
    revoked: datetime.datetime | None = None
    revoked_keys: tuple[str, ...] = ()

    @property
    def shut_out(self) -> bool:
        return self.revoked is not None and not self.live_keys


class Register(Document):
    FORMAT: ClassVar[str] = "slsi clients"

    clients: dict[str, Entry] = Field(default_factory=dict)

    @classmethod
    def of(cls, folder: ServerFolder) -> "Register":
        if not folder.register_file.exists():  # the folder is older than this file
            return cls(clients={FIRST_CLIENT: Entry()})
        return cls.read(folder.register_file)

    def entry(self, name: str) -> Entry:
        return self.clients.get(name) or Entry()

    def admits(self, caller: Holder) -> bool:
        entry = self.clients.get(caller.name)
        return entry is None or entry.revoked is None or caller.key_id in entry.live_keys


class LiveRegister:
    """A running server's view of its register. Each call sees the changes made before it."""

    def __init__(self, folder: ServerFolder) -> None:
        self._file = folder.register_file
        self._lock = threading.Lock()
        self._seen, self._register = self._version(), Register.of(folder)

    def admits(self, caller: Holder) -> bool:
        with self._lock:
            # A file that has gone revokes nothing less than it did.
            if (version := self._version()) not in (None, self._seen):
                try:
                    self._register, self._seen = Register.read(self._file), version
                except InputError as error:
                    raise ClusterError(f"no client is admitted, because {error}") from None
            return self._register.admits(caller)

    def _version(self) -> tuple[int, int, int] | None:
        with suppress(FileNotFoundError):
            found = self._file.stat()
            return found.st_ino, found.st_ctime_ns, found.st_size
        return None


def certify(folder: ServerFolder, name: str, public_key: bytes, days: float) -> bytes:
    """A client's certificate from this server. It is in the register before anyone has it."""
    certificate = folder.authority().issue(name, CLIENT, public_key, days)
    issued = holder(certificate)
    with _editing(folder) as clients:
        if any(issued.key_id in entry.revoked_keys for entry in clients.values()):
            raise InputError(f"this key of {name!r} was revoked; make a new profile for the client")
        entry = clients.get(name, Entry())
        clients[name] = entry.replace(live_keys={**entry.live_keys, issued.key_id: issued.expires})
    return certificate


def revoke(folder: ServerFolder, name: str) -> None:
    check_name(name)
    with _editing(folder) as clients:
        entry, now = clients.get(name, Entry()), datetime.datetime.now(datetime.UTC)
        clients[name] = Entry(revoked=now, revoked_keys=(*entry.revoked_keys, *entry.live_keys))


def forget_keys(folder: ServerFolder) -> None:
    """Under a new authority, no earlier certificate counts. Revocations stay."""
    with _editing(folder) as clients:
        clients.update({name: entry.replace(live_keys={}) for name, entry in clients.items()})


@contextmanager
def _editing(folder: ServerFolder) -> Iterator[dict[str, Entry]]:
    """Under a lock on the folder, so that one command cannot undo another's revocation."""
    need_posix()
    handle = os.open(folder.path, os.O_RDONLY)
    try:
        lock(handle, wait=True)
        clients = dict(Register.of(folder).clients)
        yield clients
        Register(clients=clients).write(folder.register_file)
    finally:
        os.close(handle)
