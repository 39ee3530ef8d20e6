"""What the clients and both servers must agree on before anything is hashed."""

import hashlib
import json
from functools import cached_property

from pydantic import Field

from slsi.proto import limits
from slsi.protocol.engines import ENGINES
from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.keys import Key
from slsi.protocol.model import Model
from slsi.protocol.parameters import Parameters


class Terms(Model):
    parameters: Parameters
    index_commitment: str = Field(pattern="^[0-9a-f]{64}$")
    helper_commitment: str = Field(pattern="^[0-9a-f]{64}$")

    @cached_property
    def text(self) -> str:
        return self.model_dump_json()

    @property
    def key_id(self) -> str:
        """Names the hash function. Options at their defaults stay out, so new ones may come."""
        family = self.parameters.family
        options = family.model_dump(mode="json", exclude_defaults=True)
        named = [family.name, options, self.index_commitment, self.helper_commitment]
        return hashlib.sha256(json.dumps(named, sort_keys=True).encode()).hexdigest()

    @property
    def public_key(self) -> Key:
        """The seed of families that clients hash for themselves: both servers had a part in it."""
        return Key((bytes.fromhex(self.index_commitment), bytes.fromhex(self.helper_commitment)))

    @property
    def request_rows(self) -> int:
        family = self.parameters.family
        if isinstance(family, TwoPartyFamily):
            rows = family.batch_size // ENGINES[self.parameters.engine].memory_factor
            return min(limits.ROWS, max(1, rows))
        return family.batch_size if isinstance(family, SealedFamily) else limits.ROWS

    def check(self, text: str, me: str, them: str) -> None:
        """Raise, naming the difference, unless `text` states these terms."""
        if text == self.text:
            return
        if len(text) > limits.TERMS_BYTES:
            raise InputError(f"the parameters of the {them} are over {limits.TERMS_BYTES} bytes")
        try:
            theirs = Terms(**json.loads(text))
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"the {me} cannot read the parameters of the {them}") from None
        if differences := self.parameters.differences(theirs.parameters):
            raise ClusterError(
                f"the {me} and the {them} disagree on parameters ({'; '.join(differences)}); "
                "give both the same ones"
            )
        if self.key_id != theirs.key_id:
            raise ClusterError(
                f"the {me} and the {them} expect different seed shares, so they belong to "
                "different clusters; use the folders that were made together"
            )
