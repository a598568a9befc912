"""FORMER NAME"""

# ruff: noqa: F401
from twipr_simulation.network.medium.shared_channel import SharedChannel
