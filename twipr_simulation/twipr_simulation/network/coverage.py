"""FORMER NAME"""

# ruff: noqa: F401
from twipr_simulation.network.trace_coverage import coverage, start_of
