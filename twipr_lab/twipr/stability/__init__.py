"""Linear analysis of the networked loop, and what the nonlinear robot survives beside it."""
