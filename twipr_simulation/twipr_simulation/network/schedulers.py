"""FORMER NAME"""

# ruff: noqa: F401
from twipr_simulation.network.medium.schedulers import Request, Scheduler
