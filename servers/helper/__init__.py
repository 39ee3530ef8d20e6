"""The helper server: the other half of every computation."""
