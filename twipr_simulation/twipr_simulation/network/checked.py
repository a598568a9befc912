"""FORMER NAME"""

# ruff: noqa: F401
from twipr_simulation.network.channel import CheckedChannel
