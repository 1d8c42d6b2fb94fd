"""From a grid to a table: where the data stands, and what each column is."""
