"""What `do` may name."""

from slsi.scripts.scenarios.stage import Repertoire
from slsi.scripts.scenarios.star import steps
from slsi.scripts.scenarios.star.driver import StarDriver

REPERTOIRE = Repertoire(
    StarDriver,
    {
        "share-key": steps.ShareKey,
        "enroll": steps.Enroll,
        "cluster": steps.Cluster,
        "stop": steps.Stop,
        "restart": steps.Restart,
    },
)
