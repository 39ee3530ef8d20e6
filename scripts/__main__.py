"""`python -m slsi.scripts` is the `slsi` command."""

from slsi.scripts.commands.main import main

if __name__ == "__main__":
    main()
