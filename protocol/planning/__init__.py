"""What parameters guarantee and cost, worked out before anything runs."""
