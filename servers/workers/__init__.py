"""Two-party work on Dask workers, each of which pairs with one of the other operator."""
