"""One run under attack: its sample, its world, the questions and their scores."""
