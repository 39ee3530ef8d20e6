"""The adversaries of an audit, and what a user needs to write another."""

from typing import Any

from slsi.clients.adversaries import controls
from slsi.clients.adversaries.base import Attack, NotApplicable, Rebuild
from slsi.clients.adversaries.client.closing_in import DecoyRanking, EdgeWalking, ScoreSolving
from slsi.clients.adversaries.client.curious_client import CuriousClient
from slsi.clients.adversaries.client.fingerprint_reading import FingerprintReading
from slsi.clients.adversaries.client.first_met import FirstMet
from slsi.clients.adversaries.client.list_lookup import ListLookup
from slsi.clients.adversaries.client.trawling import Trawling
from slsi.clients.adversaries.index import with_profile
from slsi.clients.adversaries.index.probing.data_probes import DataProbes
from slsi.clients.adversaries.index.probing.hash_learning import HashLearning
from slsi.clients.adversaries.index.probing.hill_climbing import HillClimbing
from slsi.clients.adversaries.index.probing.inversion import Inversion
from slsi.clients.adversaries.index.probing.moments import Moments
from slsi.clients.adversaries.index.probing.triangulation import Triangulation
from slsi.clients.adversaries.index.watching import distance_inference
from slsi.clients.adversaries.index.watching.dictionary import Dictionary
from slsi.clients.adversaries.index.watching.graph_matching import GraphMatching, NamedRecords
from slsi.clients.adversaries.index.watching.joint_fit import JointFit
from slsi.clients.adversaries.index.watching.known_records import KnownRecords
from slsi.clients.adversaries.index.watching.membership import Membership
from slsi.clients.adversaries.index.watching.neighbour_graph import NeighbourGraph
from slsi.clients.adversaries.index.watching.one_item import OneItemTest
from slsi.clients.adversaries.index.watching.opposites import OppositeRecords
from slsi.clients.adversaries.index.watching.repeated_queries import RepeatedQueries
from slsi.clients.adversaries.index.watching.sensitive_column import SensitiveColumn
from slsi.clients.adversaries.views import ClientView, HelperView, IndexView, JointView

_KINDS: tuple[type[Attack[Any, Any]], ...] = (
    Triangulation,
    Moments,
    DataProbes,
    HillClimbing,
    Inversion,
    GraphMatching,
    NamedRecords,
    KnownRecords,
    JointFit,
    Dictionary,
    SensitiveColumn,
    distance_inference.Isotonic,
    distance_inference.Mlp,
    HashLearning,
    NeighbourGraph,
    Membership,
    RepeatedQueries,
    OppositeRecords,
    OneItemTest,
    with_profile.GraphMatchingWithProfile,
    with_profile.NamedRecordsWithProfile,
    with_profile.HashLearningWithProfile,
    CuriousClient,
    Trawling,
    EdgeWalking,
    DecoyRanking,
    ScoreSolving,
    FingerprintReading,
    FirstMet,
    ListLookup,
    controls.Helper,
    controls.Collusion,
    controls.RandomCodes,
)
ATTACKS = {kind.name: kind for kind in _KINDS}

__all__ = [
    "ATTACKS",
    "Attack",
    "ClientView",
    "HelperView",
    "IndexView",
    "JointView",
    "NotApplicable",
    "Rebuild",
]
