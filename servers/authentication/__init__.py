"""The server that users log in to."""
