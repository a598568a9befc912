"""FORMER NAME"""

from twipr_simulation.network.channel_carrier import ChannelCarrier

FatedNetwork = ChannelCarrier
