"""A throwaway cluster for a `with` block."""

from pathlib import Path
from typing import Any, Self

from slsi.protocol.errors import InputError
from slsi.protocol.parameters import Parameters
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import add_client, init_cluster
from slsi.servers.operating.scratch import Scratch


class LocalCluster(Cluster):
    """Two real server processes, with new keys, in a temporary folder that goes when they stop.

    Give `parameters`, or the options of `Parameters.choose`: `LocalCluster(dim=64)`.
    `settings` are keys of server.json for both servers, such as `record_view`.
    A forked child that leaves the block leaves the cluster to its parent.
    """

    def __init__(
        self,
        parameters: Parameters | None = None,
        *,
        settings: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        if parameters and options:
            raise InputError("give either parameters or the options to choose them, not both")
        self.parameters = parameters or Parameters.choose(**options)
        self._settings = settings or {}

    def __enter__(self) -> Self:
        self._scratch = Scratch()
        path = self._scratch.path
        try:
            init_cluster(path, self.parameters, **self._settings)
            super().__init__(path)
            self.start()
        except BaseException:
            self._scratch.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if not self._scratch.inherited:
                self.stop_own()
        finally:
            self._scratch.__exit__()

    def add_client(self, name: str) -> Path:
        """The profile of another client, who owns the records that it enrols."""
        profile = self.path / "clients" / name
        add_client(self.path, name, profile)
        return profile
