"""What several adversaries learn with."""
