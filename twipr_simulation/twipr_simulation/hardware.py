"""The simulated robot behind the agent's hardware interface, with a person who handles it."""

from collections.abc import Sequence

from twipr_brick import messages
from twipr_brick.hardware import Hardware, duty_cycle
from twipr_brick.limits import Limits
from twipr_description.dynamics import STATE_NAMES, WHEEL_ANGLE
from twipr_description.experiment import Push
from twipr_description.plant import agent_limits
from twipr_simulation.robot.dynamics_robot import DynamicsRobot
from twipr_simulation.robot.sensors import Reading
from twipr_simulation.robot.simulated import SimulatedRobot


class SimulatedHardware(Hardware):
    """The person follows the lights: lays the robot down, lifts it, lets go when it drives."""

    def __init__(
        self, robot: SimulatedRobot | DynamicsRobot, seed: str, pushes: Sequence[Push] = ()
    ) -> None:
        self.robot = robot
        self.limits = Limits(**agent_limits(robot.plant))
        self._seed = seed
        self._pushes = pushes
        self._attempts = 0
        self._phase = messages.IDLE
        self._wheel_origin = 0.0
        self._sensed_at = -1.0

    def read(self) -> Reading:
        reading = self.robot.read()
        self._sensed_at = self.robot.clock
        return reading

    def drive(self, left: float, right: float) -> tuple[float, float]:
        robot = self.robot
        plant = robot.plant
        battery, step = plant.battery_voltage, plant.duty_step
        voltages = (
            duty_cycle(left, battery, step) * battery,
            duty_cycle(right, battery, step) * battery,
        )
        if self._sensed_at == robot.clock:
            # An input that comes after this cycle's readings was worked out from them, on board.
            robot.write(voltages, max(0.0, plant.onboard_time - plant.sense_time))
        else:
            robot.write(voltages, plant.write_time)
        if not robot.free:
            robot.release()
        return voltages

    def stop(self) -> None:
        self.robot.write((0.0, 0.0))

    def send_time(self, source: int) -> float:
        """From the start of a cycle until its sample leaves the brick, s."""
        plant = self.robot.plant
        ready = plant.sense_time if plant.sense_time > plant.sample_time else plant.sample_time
        return ready if source == messages.NETWORK else max(ready, plant.onboard_time)

    def show(self, phase: int, reason: int, source: int) -> None:
        if phase == self._phase:
            return
        self._phase = phase
        if phase == messages.CALIBRATING:
            self._attempts += 1
            self.robot.lay_down(f"{self._seed}/{self._attempts}")
            self._wheel_origin = self.robot.state.item(WHEEL_ANGLE)
        elif phase == messages.LIFTING:
            self.robot.lift()
        elif phase == messages.BALANCING:
            if isinstance(self.robot, DynamicsRobot):
                self.robot.hold_upright()
            for push in self._pushes:
                self.robot.push(push.force, push.duration, after=push.time)
        else:
            self.robot.release()

    def button(self) -> int:
        return messages.KEEP

    def truth(self, sample_lost: bool) -> bytes:
        """The true state, for the record. No controller sees it."""
        state = self.robot.state.tolist()[: len(STATE_NAMES)]
        state[WHEEL_ANGLE] -= self._wheel_origin
        return messages.TRUTH_LAYOUT.pack(*state, sample_lost)
