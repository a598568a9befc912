"""FORMER NAME"""

# ruff: noqa: F401
from twipr_simulation.network.channel_file import FORMAT
from twipr_simulation.network.loss_models import DIRECTION_KEYS, Direction, Impaired
