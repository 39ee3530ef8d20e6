"""Sealed search: every query meets every record, and neither server sees a score or a result.

In the order of the steps: `inputs`, `products` (over `ring`), `ranking` and `answers`. `gates` has
the two-party operations that they share, and `search` joins the steps of a query.
"""
