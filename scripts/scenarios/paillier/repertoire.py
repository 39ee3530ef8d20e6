"""What `do` may name."""

from slsi.scripts.scenarios.paillier import steps
from slsi.scripts.scenarios.paillier.driver import PaillierDriver
from slsi.scripts.scenarios.stage import Repertoire

REPERTOIRE = Repertoire(
    PaillierDriver,
    {
        "prepare": steps.Prepare,
        "query": steps.Query,
        "attack": steps.Attack,
        "stop": steps.Stop,
        "restart": steps.Restart,
    },
)
