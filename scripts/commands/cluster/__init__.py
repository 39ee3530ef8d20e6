"""`slsi cluster`: its commands, in the order and under the headings of its help."""

import typer

from slsi.scripts.commands.cluster import backups, budgets, certificates, making, running
from slsi.scripts.commands.options import Command

_PANELS: dict[str, list[Command]] = {
    "Running": [
        making.init,
        running.up,
        running.down,
        running.status,
        running.groups,
        running.compact,
        running.workers,
    ],
    "Clients and certificates": [
        certificates.issue,
        certificates.clients,
        certificates.revoke,
        certificates.renew,
        budgets.budget,
    ],
    "Faults": [backups.backup, backups.restore, running.lost, backups.drill],
    "Two hosts": [
        making.init_index,
        making.init_helper,
        making.join,
        certificates.request,
        certificates.accept,
    ],
}

command = typer.Typer()
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        command.command(rich_help_panel=_panel)(_command)
