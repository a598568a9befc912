"""The agent that runs on the EV3 brick, and unchanged in the simulator.

Everything here is Python 3.5 and the standard library, because that is all a stock ev3dev has.
"""
