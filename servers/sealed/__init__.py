"""The two servers of a sealed cluster, and what each stores."""
