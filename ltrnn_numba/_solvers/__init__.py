"""Frank-Wolfe solvers. They see factors and sums, never entries."""
