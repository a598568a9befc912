"""The simulated robot: its physics, its motors, gears and sensors, and the hand that lifts it."""

from twipr_simulation.robot.simulated import SimulatedRobot

__all__ = ["SimulatedRobot"]  # Users import it from here.
