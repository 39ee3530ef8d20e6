"""Temporary folders that hold secrets, and the sweep of those that a killed process left.

A folder's maker locks it before putting anything in it, and the kernel drops the lock with the
process. So a folder that has files and no lock is stale, whatever its age.
"""

import hashlib
import os
import platform
import re
import secrets
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from slsi.proto.documents import write_failure
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import SlsiError
from slsi.servers.runtime.folder import ServerFolder

_RANDOM_BYTES = 8


class Scratch:
    """A private folder for a `with` block. Making one sweeps the stale ones beside it."""

    def __init__(self, parent: Path | None = None, prefix: str = "slsi-") -> None:
        parent = (parent or Path(tempfile.gettempdir())).absolute()
        sweep(parent, prefix)
        self.path = parent / f"{prefix}{_host()}-{secrets.token_hex(_RANDOM_BYTES)}"
        try:
            self.path.mkdir(mode=0o700)
        except OSError as error:
            raise write_failure(parent, error) from None
        self._maker, self._lock = os.getpid(), _locked(self.path, wait=True)

    @property
    def inherited(self) -> bool:
        """Whether this process is a fork of the folder's maker, and so must leave it alone."""
        return os.getpid() != self._maker

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        if not self.inherited:
            shutil.rmtree(self.path, ignore_errors=True)
        if self._lock is not None:
            os.close(self._lock)  # a fork's copy: the maker's own keeps the lock
            self._lock = None


def sweep(parent: Path, prefix: str) -> None:
    """Remove this user's stale folders. One that is in any doubt stays."""
    ours = re.compile(f"{re.escape(prefix)}{_host()}-[0-9a-f]{{{2 * _RANDOM_BYTES}}}")
    with suppress(OSError):
        for path in parent.iterdir():
            if ours.fullmatch(path.name):
                _remove_if_stale(path)


def _remove_if_stale(path: Path) -> None:
    if (lock := _locked(path, wait=False)) is None:
        return
    try:
        with suppress(OSError, SlsiError):
            # An empty one may be a moment old, and a server may outlive whoever started it.
            left = os.fstat(lock).st_uid == os.geteuid() and any(path.iterdir())
            if left and not any(ServerFolder(path / role).pid() for role in Role):
                shutil.rmtree(path)
    finally:
        os.close(lock)


def _locked(path: Path, wait: bool) -> int | None:
    """A descriptor that holds the folder's lock. None if it is taken, or there are no locks."""
    try:
        import fcntl

        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    except (ImportError, OSError):
        return None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        os.close(descriptor)
        return None
    return descriptor


def _host() -> str:
    """On a shared disk, another host's lock may not show here."""
    return hashlib.sha256(os.fsencode(platform.node())).hexdigest()[:8]
