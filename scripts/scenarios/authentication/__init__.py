"""The steps of an authentication scenario, and the processes of its users and adversaries."""
