"""From bytes to a grid of text: encodings, separators, archives and workbooks."""
