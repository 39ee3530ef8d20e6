"""A server's folder: its settings, its seed share, its certificates and its lock."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, model_serializer

from slsi.proto import limits
from slsi.proto.documents import Document, NewerFormatError, read_file, write_failure, write_file
from slsi.proto.identity.certificates import INDEX, OPERATOR, SERVER, Authority, Credentials
from slsi.proto.identity.profile import PROFILE_FILE, PROFILE_FOLDER, Endpoint, Profile
from slsi.proto.identity.terms import Terms
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.keys import Key
from slsi.protocol.ot.methods import DEFAULT as DEFAULT_OT
from slsi.protocol.ot.methods import check_method
from slsi.protocol.planning.tables import MEMORY_CAP
from slsi.servers.runtime.budget import ENROLL, QUERY, Budgets
from slsi.servers.runtime.system import lock


class ServerSettings(Document):
    FORMAT: ClassVar[str] = "slsi server"

    role: Role
    listen: str
    movable: bool = False
    """Whether `cluster up` may choose another port when this one is taken."""
    terms: Terms
    helper: Endpoint | None = None
    """Where the index server finds the helper."""
    ot: Annotated[str, AfterValidator(check_method)] = DEFAULT_OT
    """How the index server has OTs made. The helper follows."""
    connections: int | None = Field(default=None, ge=1, le=limits.CONNECTIONS)
    """From the index server to the helper. None follows from the cores and the OTs."""
    record_view: bool = False
    share_seconds: float = Field(default=300, gt=0)
    """How long the helper keeps a share whose other half has not come."""
    table_bytes: int = Field(default=MEMORY_CAP, ge=0)
    """The memory that the index server's LSH tables may take."""
    scheduler: str | None = None
    """A Dask scheduler, on whose workers the index server keeps its tables."""
    workers: str | None = None
    """This operator's own Dask scheduler, whose workers do the two-party work."""
    enroll_budget: int | None = Field(default=None, ge=0)
    query_budget: int | None = Field(default=None, ge=0)
    """How many records each client may enrol, and query, in all. None is no limit."""
    requests_per_second: float = Field(default=limits.REQUESTS_PER_SECOND, gt=0)
    """Of each client."""

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An earlier slsi refuses a key that it does not know."""
        return {key: value for key, value in dump(self).items() if key != "workers" or value}


class SeedShare(Document):
    FORMAT: ClassVar[str] = "slsi seed share"

    share: str = Field(repr=False)


class ServerFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings_file = path / "server.json"
        self.seed_file = path / "seed-share.json"
        self.store_file = path / "fingerprints.sqlite"
        self.ledger_file = path / "sealed.sqlite"
        self.blocks_folder = path / "blocks"
        self.catalogue_file = path / "tables.sqlite"
        self.tables_folder = path / "tables"
        self.budget_file = path / "budgets.sqlite"
        self.view_file = path / "view.sqlite"
        self.log_file = path / "server.log"
        self.register_file = path / "clients.json"
        self.card_file = path / "card.json"
        self.peer_file = path / "peer.json"
        self.lock_file = path / "server.pid"

    @property
    def on_own_host(self) -> bool:
        """Whether its operator made it alone, as opposed to `cluster init` making both."""
        return self.card_file.is_file()

    @property
    def profile_file(self) -> Path:
        """The public profile, which a cluster folder keeps beside its servers."""
        beside = self.path.resolve().parent / PROFILE_FOLDER
        return (self.path if self.on_own_host else beside) / PROFILE_FILE

    def profile(self) -> Profile:
        return Profile.read(self.profile_file)

    def settings(self) -> ServerSettings:
        if not self.settings_file.is_file():
            if self.on_own_host:
                raise InputError(
                    f"{self.path} waits for the other server's card; give it with "
                    "`slsi cluster join`"
                )
            raise InputError(
                f"{self.path} is not a server's folder; `slsi cluster init DIR` makes DIR/index "
                "and DIR/helper"
            )
        return ServerSettings.read(self.settings_file)

    def change_settings(self, **changes: object) -> None:
        self.settings().replace(**changes).write(self.settings_file)

    def budgets(self) -> Budgets:
        settings = self.settings()
        limits = {ENROLL: settings.enroll_budget, QUERY: settings.query_budget}
        unit = "slots" if settings.terms.parameters.tables else "records"
        return Budgets(self.budget_file, settings.role, limits, unit)

    def read(self, name: str) -> bytes:
        return read_file(self.path / name)

    def write(self, name: str, data: bytes) -> None:
        write_file(self.path / name, data)

    def seed_share(self) -> Key:
        try:
            return Key((bytes.fromhex(SeedShare.read(self.seed_file).share),))
        except NewerFormatError:
            raise
        except ValueError:  # whose text might quote the share
            raise ClusterError(
                f"the seed share {self.seed_file} is missing or damaged; bring back this "
                "server's backup with `slsi cluster restore`"
            ) from None

    def checked_seed_share(self) -> Key:
        """The seed share, if it is the one that the cluster's fingerprints were made with."""
        key, settings = self.seed_share(), self.settings()
        if key.commitment() != getattr(settings.terms, f"{settings.role}_commitment"):
            raise ClusterError(
                f"{self.seed_file} is the wrong seed share for this cluster, and would give other "
                "fingerprints; bring back this server's own backup with `slsi cluster restore`"
            )
        return key

    def authority(self) -> Authority:
        return Authority(self.read("authority.pem"), self.read("authority.key"))

    def credentials(self, certificate: str, authority: bytes | None = None) -> Credentials:
        """The server's key with one of its certificates: "server", "operator" or "index"."""
        credentials = Credentials(
            authority or self.read("authority.pem"),
            self.read(f"{certificate}.pem"),
            self.read("server.key"),
        )
        credentials.check(f"the certificate {self.path / certificate}.pem")
        return credentials

    def certificate_files(self) -> list[Path]:
        files = (self.path / f"{kind}.pem" for kind in (SERVER, OPERATOR, INDEX))
        return [file for file in files if file.is_file()]

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder's lock. The kernel drops it with the process, so it is never stale."""
        try:
            file = self.lock_file.open("ab", buffering=0)
        except OSError as error:
            raise write_failure(self.lock_file, error) from None
        with file:
            for _ in range(20):  # `pid` holds the lock for a moment when it looks
                if lock(file.fileno()):
                    break
                time.sleep(0.01)
            else:
                raise ClusterError(
                    f"a server already runs in {self.path} (pid {self.pid()}); stop it first"
                )
            try:
                file.truncate(0)
                file.write(f"{os.getpid()}\n".encode())
            except OSError as error:
                raise write_failure(self.lock_file, error) from None
            try:
                yield
            finally:
                with suppress(OSError):
                    file.truncate(0)

    def pid(self) -> int | None:
        """The process that runs in this folder, if one does."""
        try:
            with self.lock_file.open("rb") as file:
                if lock(file.fileno(), shared=True):
                    return None
                return int(file.read())
        except (FileNotFoundError, ValueError):
            return None


def server_folders(path: Path) -> dict[Role, ServerFolder]:
    """Both servers of a cluster folder, or the one server whose folder this is."""
    folders = {role: ServerFolder(path / role) for role in Role}
    present = {role: folder for role, folder in folders.items() if folder.settings_file.is_file()}
    return present or {ServerFolder(path).settings().role: ServerFolder(path)}
