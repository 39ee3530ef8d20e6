"""What `do` may name."""

from slsi.scripts.scenarios.authentication import attacks, steps
from slsi.scripts.scenarios.authentication.driver import AuthenticationDriver
from slsi.scripts.scenarios.stage import Repertoire

REPERTOIRE = Repertoire(
    AuthenticationDriver,
    {
        "enroll": steps.Enroll,
        "authenticate": steps.Authenticate,
        "identify": steps.Identify,
        "revoke": steps.Revoke,
        "eavesdrop": attacks.Eavesdrop,
        "replay": attacks.Replay,
        "steal": attacks.Steal,
        "impersonate": attacks.Impersonate,
        "stop": steps.Stop,
        "restart": steps.Restart,
    },
)
