"""What compiled code shares: vectors, products, LAPACK, and the checks of input and accuracy."""
