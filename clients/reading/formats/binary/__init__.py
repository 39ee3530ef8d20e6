"""Binary formats: matrices, files of named arrays, and tables stored by column."""
