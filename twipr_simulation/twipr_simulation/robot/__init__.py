"""The simulated robot: its physics, its sensors, and the hand that lifts it."""

from twipr_simulation.robot.simulated import SimulatedRobot

__all__ = ["SimulatedRobot"]
