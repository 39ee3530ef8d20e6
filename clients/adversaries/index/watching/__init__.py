"""An index server that studies what it is given, and sends nothing."""
