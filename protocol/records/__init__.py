"""Records before any secret touches them: checks on vectors and sets, and exact similarity."""
