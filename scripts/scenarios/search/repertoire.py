"""What `do` may name."""

from slsi.scripts.scenarios.search import attacks, comparing, linking, sealed, steps
from slsi.scripts.scenarios.search.driver import SearchDriver
from slsi.scripts.scenarios.stage import Repertoire

REPERTOIRE = Repertoire(
    SearchDriver,
    {
        "enroll": steps.Enroll,
        "query": steps.Query,
        "compare": comparing.Compare,
        "delete": steps.Delete,
        "enroll-file": linking.EnrollFile,
        "link": linking.Link,
        "join": linking.Join,
        "cluster": steps.Cluster,
        "attack": attacks.Attack,
        "compact": sealed.Compact,
        "overlong": sealed.Overlong,
        "budget": steps.Budget,
        "stop": steps.Stop,
        "restart": steps.Restart,
    },
)
