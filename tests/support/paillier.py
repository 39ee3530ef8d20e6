"""Short, seeded Paillier keys, and searches in one process."""

from dataclasses import dataclass

import gmpy2
import phe

from slsi.protocol.link import Link, MemoryChannel
from slsi.protocol.paillier.keys import PrivateKey
from slsi.protocol.paillier.search import Server, Terms, ask
from slsi.protocol.parameters import Parameters
from support.parties import run_both, seeded_entropy


def seeded_secret(bits=256):
    entropy = seeded_entropy(("primes", bits))
    starts = (int.from_bytes(entropy(bits // 16)) | 3 << (bits // 2 - 2) for _ in "pq")
    p, q = (int(gmpy2.next_prime(start)) for start in starts)
    return phe.PaillierPrivateKey(phe.PaillierPublicKey(p * q), p, q)


def short_key(seed=0, bits=256):
    """The same primes for every seed; the seed is for the masks."""
    return PrivateKey(seeded_secret(bits), seeded_entropy(("masks", seed)))


def links():
    return tuple(map(Link, MemoryChannel.pair(timeout=1)))


def terms_for(records, bits=128, **options):
    parameters = Parameters.choose("universal", dim=records.shape[1], bits=bits, radius=1)
    return Terms(parameters=parameters, rows=len(records), **options)


def server_for(records, seed=0, **options):
    return Server(terms_for(records, **options), records, True, seeded_entropy(("server", seed)))


@dataclass
class Search:
    answer: object
    embedding_key: object
    client_saw: list
    server_saw: list


def search(server, query, seed=0, key=None):
    terms, key, entropy = server.terms, key or short_key(seed), seeded_entropy(("client", seed))
    (answer, client_saw), (embedding_key, server_saw) = run_both(
        lambda link: (ask(link, terms, key, terms.encode(query), entropy=entropy), link.frames),
        lambda link: (server.answer(link), link.frames),
    )
    return Search(answer, embedding_key, client_saw, server_saw)


def numbers(frames, phase):
    return [int.from_bytes(frame, "little") for name, frame in frames if name == phase]
