"""Frank-Wolfe solvers. They reach the entries only through `Operator`."""
