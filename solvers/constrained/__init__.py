"""The solvers that honour a mandate's limits."""
