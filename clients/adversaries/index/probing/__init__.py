"""An index server that also has inputs of its own choice fingerprinted."""
