"""The linear solvers of a Gauss-Newton step."""
