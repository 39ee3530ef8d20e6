"""The `slsi` command: one module a command, listed in `main.COMMANDS`."""
