"""The commands that predict, attack and time."""
