"""Statistical checks on what one server sees while it hashes.

A share looks uniform even when it travels with no mask. So the checks hold the watched party's
share, key and randomness fixed, which also fixes the peer's share, and hash the same shares many
times. Only the peer's masks then vary, and a missing one leaves a bias.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np
from scipy.stats import binom

from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.party import Role
from slsi.protocol.families.secure_minhash import SecureMinHash
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.families.universal import Universal
from slsi.protocol.link import SETUP, STOCK
from slsi.protocol.ot.one_of_n import Choice
from slsi.protocol.sealed.gates import SealedEngine
from support.parties import run_both, seeded_entropy, seeded_key

REPEATS = 48
ALARM = 1e-12
"""The chance that one count of a sound protocol is refused. A bit that never changes has 7e-15."""
_ENGINES = {**ENGINES, "sealed": SealedEngine}


@dataclass(frozen=True)
class Case:
    """Two batches that no server should tell apart, sized so that no message has spare bits."""

    family: object
    batches: tuple
    engine: str = "ot"
    ot: str = "softspoken"


class BareGates:
    """AND gates straight on the input shares. In a family, earlier masks would cover for theirs."""

    def encode(self, records):
        return np.array(records, np.uint8)

    def run(self, engine, encoded):
        bits = engine.to_bits(np.unpackbits(encoded, axis=1))
        return engine.and_each(bits[0], bits[1:])


SETS = ([[0]] * 8, [list(range(start, 16)) for start in range(8)])
VECTORS = (np.eye(8)[:2], np.arange(16).reshape(2, 8) - 20)
CASES = {
    "simhash-xor": Case(SimHash(dim=8, bits=16, k=3), VECTORS),
    "simhash-table": Case(SimHash(dim=8, bits=16, k=3, combiner="table"), VECTORS),
    "universal": Case(Universal(dim=8, bits=16, step=3), VECTORS),
    "minhash": Case(SecureMinHash(universe=16, bits=8, k=2), SETS),
    "simhash-dense": Case(SimHash(dim=8, bits=16, k=1, projection="dense"), VECTORS),
}
CASES |= {f"{name}-yao": replace(case, engine="yao") for name, case in CASES.items()}
GATES = Case(BareGates(), ([[0, 0]] * 3, [[255, 3]] * 3))


def wide_gates(width):
    return Case(BareGates(), ([[0, 0]] * (width + 1), [[255, 3]] * (width + 1)))


class LeakError(AssertionError):
    pass


@dataclass
class View:
    """Each entry is named by its phase and its place in the protocol."""

    once: dict = field(default_factory=dict)
    repeated: dict = field(default_factory=lambda: defaultdict(list))
    reads: dict = field(default_factory=lambda: defaultdict(list))


def _opened(planes, pads):
    """For words that travel as planes of their low bytes: each way to take the pads off."""
    words = np.zeros((pads.size, 8), np.uint8)
    words[:, : len(planes)] = planes.T
    for undo in (np.subtract, np.add, np.bitwise_xor):
        opened = undo(words.view("<u8"), pads.reshape(-1, 1))
        yield opened.view(np.uint8)[:, : len(planes)].tobytes()


def _record_opened_words(engine):
    """Also record each correction with the party's own pad taken off, either way round."""
    link, make_pads, receive = engine.link, engine._receiver.pads, engine.link.receive
    latest = []

    def pads(t, words):
        latest.insert(0, make_pads(t, words))
        return latest[0]

    def receive_and_open(dtype, shape, phase):
        message = receive(dtype, shape, phase)
        if dtype is np.uint32 and phase in ("input", "projection"):
            pad = latest[0].view(np.uint32)[:, : message.size // len(latest[0])].reshape(shape)
            for opened in (message - pad, message + pad):
                link.frames.append((f"opened {phase}", opened.tobytes()))
        elif phase == "permute":
            pad = np.array(latest[len(message) - 1 :: -1]).view(np.uint8)[..., : shape[-1]]
            link.frames.append(("opened permute", (message ^ pad).tobytes()))
        elif phase == "gates" and latest and message.size * 8 > len(latest[0]):
            bits = np.unpackbits(latest[0].view(np.uint8), axis=1, bitorder="little")
            pad = np.packbits(bits.T[: message.size * 8 // len(bits)], bitorder="little")
            if pad.shape == message.shape:
                link.frames.append(("opened gates", (message ^ pad).tobytes()))
        elif len(shape) == 2 and dtype is np.uint8 and latest and latest[0].size == shape[1]:
            link.frames.extend((f"opened {phase}", o) for o in _opened(message, latest[0]))
        del latest[32:]
        return message

    engine._receiver.pads, link.receive = pads, receive_and_open


def watch(case, role, which):
    """The view of `role` while batch number `which` is hashed REPEATS times on one connection."""
    encoded = case.family.encode(case.batches[which])
    own = np.frombuffer(seeded_entropy("own share")(encoded.size), np.uint8).reshape(encoded.shape)
    view, read = View(), Choice.read

    def read_and_record(choice):
        entries, link = read(choice), choice._link
        if hasattr(link, "reads"):
            link.reads.append((f"entries read in {choice._phase}", choice._index.copy(), entries))
            link.frames.append((f"entries read in {choice._phase}", np.packbits(entries).tobytes()))
        return entries

    def peer(link, name, key):
        engine = _ENGINES[case.engine](name, key, link, seeded_entropy(("peer", which)), case.ot)
        for _ in range(REPEATS):
            case.family.run(engine, encoded ^ own)

    def watched(link, name, key):
        engine = _ENGINES[case.engine](name, key, link, seeded_entropy("own randomness"), case.ot)
        _record_opened_words(engine)
        for _ in range(REPEATS):
            link.reads = []
            case.family.run(engine, own)
            place = 0
            for phase, frame in link.frames:
                if phase in (SETUP, STOCK):
                    view.once[f"{phase} #{len(view.once)}"] = np.frombuffer(frame, np.uint8)
                else:
                    view.repeated[f"{phase} #{place}"].append(np.frombuffer(frame, np.uint8))
                    place += 1
            for place, (phase, index, entries) in enumerate(link.reads):
                view.reads[f"{phase} #{place}"].append((index, entries))
            link.frames.clear()

    def party(name, key):
        return lambda link: (watched if name is role else peer)(link, name, key)

    with mock.patch.object(Choice, "read", read_and_record):
        run_both(*map(party, Role, seeded_key("view").split()))
    return view


def is_plausible(counts, trials, chance=0.5):
    """Whether every count could come from this binomial law."""
    counts = np.asarray(counts, np.int64)
    if np.ndim(trials) == 0:
        counts = np.array([counts.min(), counts.max()])
    tails = np.minimum(binom.cdf(counts, trials, chance), binom.sf(counts - 1, trials, chance))
    return bool(2 * tails.min() > ALARM)


def looks_uniform(data):
    """Whether the bits are balanced, and no byte value is too common or too rare."""
    data = np.ascontiguousarray(data).reshape(-1).view(np.uint8)
    return is_plausible(np.bitwise_count(data).sum(), 8 * data.size) and is_plausible(
        np.bincount(data, minlength=256), data.size, 1 / 256
    )


def _biased_messages(once, repeated):
    yield from (name for name, message in once.items() if not looks_uniform(message))
    for name, copies in repeated.items():
        ones = np.unpackbits(np.array(copies), axis=1).sum(axis=0)
        if not (looks_uniform(np.array(copies)) and is_plausible(ones, REPEATS)):
            yield name


def _predictable_reads(view):
    for name, reads in view.reads.items():
        index, entries = map(np.concatenate, zip(*reads, strict=True))
        if not is_plausible(np.bincount(index, entries), np.bincount(index)):
            yield name


def _sizes(view):
    return [(name, np.shape(data)) for name, data in (view.once | view.repeated).items()]


def check_view(case, role):
    """Raise `LeakError`, naming the messages, unless the view is noise for either batch."""
    first, second = watch(case, role, 0), watch(case, role, 1)
    if _sizes(first) != _sizes(second):
        raise LeakError("the sizes of the messages depend on the records")
    leaks = set()
    for view in (first, second):
        leaks.update(_biased_messages(view.once, view.repeated), _predictable_reads(view))
    once = {name: data ^ second.once[name] for name, data in first.once.items()}
    repeated = {name: np.array(d) ^ second.repeated[name] for name, d in first.repeated.items()}
    leaks.update(_biased_messages(once, repeated))
    if leaks:
        raise LeakError(f"the {role} server can tell from noise: {', '.join(sorted(leaks))}")
