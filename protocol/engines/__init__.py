"""The engines that run a hash family: one in the clear, the others between two parties."""

from slsi.protocol.engines.party import PartyEngine
from slsi.protocol.engines.shares import ShareEngine
from slsi.protocol.engines.yao import YaoEngine

ENGINES: dict[str, type[PartyEngine]] = {"ot": ShareEngine, "yao": YaoEngine}
