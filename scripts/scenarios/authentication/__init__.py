"""Authentication in a scenario, with the processes of its users and adversaries."""
