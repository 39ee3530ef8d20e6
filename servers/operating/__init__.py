"""What an operator does: make, launch, certify, back up and restore a cluster."""
