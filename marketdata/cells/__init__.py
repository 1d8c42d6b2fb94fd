"""From the text of a cell to a number, a date, or the meaning of a heading."""
