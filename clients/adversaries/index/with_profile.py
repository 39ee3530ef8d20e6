"""The index server with a client's profile, such as a fake one, and so with the clients' key.

These are the attacks that the key can help: it seeds the sketch of a keyed MinHash.
"""

from slsi.clients.adversaries.index.probing.hash_learning import HashLearning
from slsi.clients.adversaries.index.watching.graph_matching import GraphMatching, NamedRecords


class GraphMatchingWithProfile(GraphMatching):
    name = "graph matching, with a client's profile"
    party = "index+client"
    without_profile = GraphMatching
    summary = "Graph matching, on the sketches that it computes with the clients' key."


class NamedRecordsWithProfile(NamedRecords):
    name = "named records, with a client's profile"
    party = "index+client"
    without_profile = NamedRecords
    summary = "Rebuilds records from the names that the clients' key helps it to."


class HashLearningWithProfile(HashLearning):
    name = "learning the hash, with a client's profile"
    party = "index+client"
    without_profile = HashLearning
    summary = "Fits each secret bit to the sketches that it computes with the clients' key."
