"""A client of sealed tables: it encodes rows, places them in slots, and opens the answers."""
