"""The cosine baselines that the papers compare with: plain SimHash, and ways to blunt it.

Plain SimHash and its shorter form run between the servers. The noisy ones are hashed by the
client under a public seed, with fresh noise for every release.
"""

import os
from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import expit, ndtri

from slsi.protocol.engines.clear import ClearEngine
from slsi.protocol.families.base import Family, counted_from
from slsi.protocol.families.projection import MAX_DIM, batch_size, block_size, project
from slsi.protocol.families.simhash import SCALE, SimHash
from slsi.protocol.keys import Key
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg
from slsi.protocol.primitives.arrays import Bits, Codes, Entropy, Floats, pack
from slsi.protocol.records.measures import COSINE, Measure, Records
from slsi.protocol.records.vectors import unit_vectors

_MAX_SIGMA = 1_000_000


class PlainSimHash(SimHash):
    name: Literal["plain-simhash"] = "plain-simhash"  # type: ignore[assignment]
    k: Literal[1] = 1
    combiner: Literal["xor"] = "xor"

    def _combiner_cautions(self) -> list[str]:
        return ["plain SimHash hides no distance from the index server"]


class FewerBits(PlainSimHash):
    """Plain SimHash, cut short in the hope that it then says less."""

    name: Literal["fewer-bits"] = "fewer-bits"  # type: ignore[assignment]
    bits: int = Field(128, ge=1, le=256)


class Noise:
    """Noise from AES-CTR under a seed that `entropy` gives."""

    def __init__(self, entropy: Entropy) -> None:
        self._prg = Prg(entropy(BLOCK_BYTES))

    def uniform(self, shape: tuple[int, ...]) -> Floats:
        words = self._prg.read(4 * int(np.prod(shape))).view(np.uint32)
        return ((words + 0.5) / 2**32).reshape(shape)

    def normal(self, shape: tuple[int, ...]) -> Floats:
        return np.asarray(ndtri(self.uniform(shape)))


class NoisySimHash(Family):
    """Noise shrinks the cosine by `_signal`, or the excess of agreement over 1/2 by `_fidelity`."""

    measure: ClassVar[Measure] = COSINE

    dim: int = Field(ge=1, le=MAX_DIM)

    @property
    def _signal(self) -> float:
        return 1.0

    @property
    def _fidelity(self) -> float:
        return 1.0

    @abstractmethod
    def _bits(self, engine: ClearEngine, unit: Floats, noise: Noise) -> Bits: ...

    def cautions(self) -> list[str]:
        return [
            "the client hashes under a public seed, so the index server can hash what it likes, "
            "and it can average the noise out of repeated releases"
        ]

    def _check_batch(self, records: Records) -> object:
        return unit_vectors(records, self.dim)

    def hash(self, records: Records, key: Key, entropy: Entropy = os.urandom) -> Codes:
        engine, noise, step = ClearEngine(key), Noise(entropy), batch_size(self.dim, self.bits, 0)
        codes = np.empty((len(records), self.code_bytes), np.uint8)
        for start in range(0, len(records), step):
            with counted_from(start):
                unit = unit_vectors(records[start : start + step], self.dim)
            codes[start : start + step] = pack(self._bits(engine, unit, noise))
        return codes

    def _project(self, engine: ClearEngine, unit: Floats) -> Floats:
        """Plain SimHash's projections under this key, scaled to variance 1: (records, bits)."""
        fixed = np.rint(unit.T * SCALE).astype(np.int32, order="C").view(np.uint32)
        return project(engine, fixed, self.bits).view(np.int32).T / (SCALE * block_size(self.dim))

    def agreement(self, similarity: ArrayLike) -> Floats:
        cosine = np.clip(similarity, -1, 1) * self._signal
        return np.asarray(0.5 + self._fidelity * np.arcsin(cosine) / np.pi)

    def similarity(self, agreement: ArrayLike) -> Floats:
        excess = np.asarray(agreement, np.float64) - 0.5
        if not self._fidelity:
            return np.zeros_like(excess)
        angle = np.pi * np.clip(excess / self._fidelity, -0.5, 0.5)
        return np.asarray(np.clip(np.sin(angle) / self._signal, -1, 1))


class FlippedSimHash(NoisySimHash):
    @property
    @abstractmethod
    def flip_chance(self) -> float: ...

    @property
    def _fidelity(self) -> float:
        return (1 - 2 * self.flip_chance) ** 2  # squared, because both fingerprints are noisy

    def _bits(self, engine: ClearEngine, unit: Floats, noise: Noise) -> Bits:
        signs = self._project(engine, unit) < 0
        return (signs ^ (noise.uniform(signs.shape) < self.flip_chance)).view(np.uint8)


class RandomisedResponse(FlippedSimHash):
    name: Literal["rr-simhash"] = "rr-simhash"
    alpha: float = Field(
        2.5, ge=0, description="Randomised response: the epsilon of each single bit. Default: 2.5."
    )

    @property
    def flip_chance(self) -> float:
        return float(expit(-self.alpha))


class CorruptedBits(FlippedSimHash):
    name: Literal["corrupted-bits"] = "corrupted-bits"
    corruption: float = Field(
        0.25, ge=0, le=1, description="The chance that a coin replaces a bit. Default: 0.25."
    )

    @property
    def flip_chance(self) -> float:
        return self.corruption / 2


class RandomCodes(FlippedSimHash):
    """The control: nothing of the record is left."""

    name: Literal["random"] = "random"

    @property
    def flip_chance(self) -> float:
        return 0.5

    def cautions(self) -> list[str]:
        return ["random codes are a control: they find no neighbours"]


class NoiseBefore(NoisySimHash):
    """The curve is exact in many dimensions, where the noise has nearly constant length."""

    name: Literal["noise-before"] = "noise-before"
    sigma: float = Field(
        0.02,
        ge=0,
        le=_MAX_SIGMA,
        description="The Gaussian noise on each entry of the unit record (default: 0.02) or on "
        "each unit-variance projection (default: 0.25).",
    )

    @property
    def _signal(self) -> float:
        return 1 / (1 + self.dim * self.sigma**2)

    def _bits(self, engine: ClearEngine, unit: Floats, noise: Noise) -> Bits:
        noisy = unit_vectors(unit + self.sigma * noise.normal(unit.shape), self.dim)
        return (self._project(engine, noisy) < 0).view(np.uint8)


class NoiseAfter(NoisySimHash):
    name: Literal["noise-after"] = "noise-after"
    sigma: float = Field(0.25, ge=0, le=_MAX_SIGMA)

    @property
    def _signal(self) -> float:
        return 1 / (1 + self.sigma**2)

    def _bits(self, engine: ClearEngine, unit: Floats, noise: Noise) -> Bits:
        projections = self._project(engine, unit)
        return (projections + self.sigma * noise.normal(projections.shape) < 0).view(np.uint8)
