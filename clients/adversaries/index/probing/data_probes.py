"""Reconstruction from inputs that are drawn like the data, and so land near their targets."""

from slsi.clients.adversaries.index.probing.moments import Moments
from slsi.clients.adversaries.space import Rows
from slsi.clients.adversaries.views import IndexView


class DataProbes(Moments):
    name = "data-like probes"
    summary = "Sends blends of the records that it knows, and learns to undo their fingerprints."

    def inputs(self, view: IndexView) -> Rows:
        return view.space.typical(view.rng, view.probe.left)
