"""The figure of the universal embeddings paper (Boufounos and Rane 2011)."""
