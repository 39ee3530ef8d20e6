"""Record linkage: which rows are the same person, firm or product."""
