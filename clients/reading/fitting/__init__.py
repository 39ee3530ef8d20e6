"""From a table or a matrix to records, through a schema that is fitted once."""
