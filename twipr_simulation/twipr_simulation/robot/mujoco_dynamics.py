"""The same robot in MuJoCo, as a check on our own equations and on controllers tuned to them.

It shares none of `physics`: the body is free in space, the wheels roll by friction and can slip,
and the backlash is a joint between limits. It is a `Dynamics`, as a user's would be.
"""

import math
import sys
from typing import Any

import numpy as np

from twipr_common.extras import optional
from twipr_common.settings import InputError
from twipr_description.dynamics import (
    PITCH,
    PITCH_RATE,
    STATE_NAMES,
    WHEEL_ANGLE,
    WHEEL_RATE,
    YAW,
    Array,
    drive_spring,
)
from twipr_description.plant import Plant
from twipr_simulation.own_dynamics import Dynamics
from twipr_simulation.robot import motion, sensors
from twipr_simulation.robot.indices import GYRO, MOTOR_LEFT, MOTOR_RIGHT
from twipr_simulation.robot.lifting_hand import (
    GRIP_DAMPING,
    GRIP_STIFFNESS,
    HAND_DAMPING,
    HAND_STIFFNESS,
)

TIME_STEP = 2.5e-4  # s
EXCHANGE_TIME = 2e-3  # s between updates of the hand, the battery and the gyro's lag
SHAFT_INERTIA = 1e-6  # kg m^2; the parts between a motor and its wheel need some.
_MOUNT_INERTIA = 1e-5  # kg m^2; of the gyro on its mount, too little to move the body.
SIDES = {"left": 1, "right": -1}
# MuJoCo's arrays begin with the free body. `qpos` has its place and then its quaternion, and
# `qvel` its velocity over the floor and then its rates about its own axes.
_HEIGHT, _QUATERNION = 2, slice(3, 7)
_ALONG_X, _ALONG_Y, _ABOUT_AXLE = 0, 1, 4


def load_mujoco() -> Any:
    """The library, which is optional."""
    return optional("mujoco", "engine mujoco")


def _drive(plant: Plant, side: str) -> str:
    """Motor, gap, axle and wheel, each joined to the one before."""
    shaft = f'<inertial pos="0 0 0" mass="1e-5" diaginertia="{f"{SHAFT_INERTIA} " * 3}"/>'
    stiffness, damping = drive_spring(plant)
    gap = axle = ""
    if plant.backlash:
        gap = f"""<joint name="{side}_gap" range="{-plant.backlash} {plant.backlash}"
            frictionloss="{plant.backlash_friction}" armature="{SHAFT_INERTIA}"/>"""
    if plant.torsion_frequency:
        axle = f'<joint name="{side}_axle" stiffness="{stiffness}" damping="{damping}"/>'
    spin = plant.spin_inertia
    return f"""
    <body pos="0 {SIDES[side] * plant.track / 2} 0">{shaft}
      <joint name="{side}" armature="{plant.motor_inertia}" damping="{plant.motor_damping}"
        frictionloss="{plant.coulomb_voltage * plant.torque_per_volt}"/>
      <body>{shaft}{gap}
        <body>{axle}
          <inertial pos="0 0 0" mass="{plant.wheel_mass}"
            diaginertia="{0.501 * spin} {spin} {0.501 * spin}"/>
          <geom size="{plant.wheel_radius}"/>
    </body></body></body>"""


def _bearing(plant: Plant, side: str) -> str:
    """A wheel's angle against the body is the sum of its joints', and the friction acts on that."""
    joints = [side, *[f"{side}_gap"] * bool(plant.backlash)]
    joints += [f"{side}_axle"] * bool(plant.torsion_frequency)
    terms = "".join(f'<joint joint="{name}" coef="1"/>' for name in joints)
    return f"""<fixed frictionloss="{plant.bearing_friction}" solreffriction="0.0005 1"
      solimpfriction="0.9999 0.9999 0.001">{terms}</fixed>"""


def _mount(plant: Plant) -> str:
    if not plant.mount_frequency:
        return ""
    rate = math.tau * plant.mount_frequency
    return f"""<body>
      <inertial pos="0 0 0" mass="1e-5" diaginertia="{f"{_MOUNT_INERTIA} " * 3}"/>
      <joint name="mount" stiffness="{_MOUNT_INERTIA * rate**2}"
        damping="{2 * plant.mount_damping * _MOUNT_INERTIA * rate}"/>
    </body>"""


def model_text(plant: Plant) -> str:
    """The robot in MJCF. A slope is a level floor under a tilted gravity."""
    gravity = (-plant.gravity * math.sin(plant.slope), 0, -plant.gravity * math.cos(plant.slope))
    # A box's three inertias must make a triangle, which only the one about the roll axis may bend.
    roll = min(plant.roll_inertia, 0.999 * (plant.pitch_inertia + plant.yaw_inertia))
    bearings = "".join(_bearing(plant, side) for side in SIDES if plant.bearing_friction)
    return f"""<mujoco>
  <compiler angle="radian"/>
  <option timestep="{TIME_STEP}" gravity="{" ".join(map(str, gravity))}" integrator="implicitfast"
    cone="elliptic" impratio="10"/>
  <default>
    <joint axis="0 1 0" solreflimit="0.002 1" solimplimit="0.99 0.999 0.001"
      solreffriction="0.002 1" solimpfriction="0.99 0.999 0.001"/>
    <geom friction="1" solref="0.004 1"/>
  </default>
  <worldbody>
    <geom type="plane" size="0 0 1"/>
    <body name="body"><freejoint/>
      <inertial pos="0 0 {plant.com_height}" mass="{plant.body_mass}"
        diaginertia="{roll} {plant.pitch_inertia} {plant.yaw_inertia}"/>
      {_drive(plant, "left")}{_drive(plant, "right")}{_mount(plant)}
    </body>
  </worldbody>
  <tendon>{bearings}</tendon>
</mujoco>"""


class MujocoDynamics(Dynamics):
    """MuJoCo's physics under the sensors of our own robot."""

    def __init__(self, plant: Plant) -> None:
        mujoco = load_mujoco()
        try:
            self._model = mujoco.MjModel.from_xml_string(model_text(plant))
        except ValueError as error:
            raise InputError(f"MuJoCo refuses this plant: {str(error).splitlines()[0]}") from None
        self._data = mujoco.MjData(self._model)
        # Those of each motor's angle and rate in MuJoCo's arrays.
        self._angles = [int(self._model.joint(side).qposadr[0]) for side in SIDES]
        self._rates = [int(self._model.joint(side).dofadr[0]) for side in SIDES]
        self.plant = plant
        # In an array, since a lone record that has been pickled ignores writes to its fields.
        self._records = np.array([motion.built(plant, 1.0)])

    @property
    def _mujoco(self) -> Any:
        """Not kept, since a module cannot be copied."""
        return sys.modules["mujoco"]

    @property
    def _sensed(self) -> Any:
        """The `motion.ROBOT` that the sensors work on."""
        return self._records[0]

    @property
    def full_state(self) -> Array:
        """As `indices` names it. MuJoCo starts from it at the first `advance`."""
        return self._sensed["state"]  # type: ignore[no-any-return]

    def reset(self, seed: int) -> None:
        motion.seed_sensors(self._sensed, str(seed))
        motion.lay_down(self._sensed)
        self.full_state[[WHEEL_ANGLE, PITCH]] = self.plant.start_pitch_error
        self._started = False

    def read(self) -> sensors.Reading:
        return sensors.read(self._sensed)

    def state(self) -> Array:
        return self.full_state[: len(STATE_NAMES)]

    def _start(self) -> None:
        state, data, plant = self.full_state, self._data, self.plant
        self._mujoco.mj_resetData(self._model, data)
        lean = (state[PITCH] + plant.slope) / 2
        data.qpos[_HEIGHT] = plant.wheel_radius
        data.qpos[_QUATERNION] = math.cos(lean), 0, math.sin(lean), 0
        data.qvel[_ALONG_X] = state[WHEEL_RATE] * plant.wheel_radius
        data.qvel[_ABOUT_AXLE] = state[PITCH_RATE]
        for place, side in enumerate(SIDES):
            angle = data.qpos[self._angles[place]] = state[(MOTOR_LEFT, MOTOR_RIGHT)[place]]
            data.qvel[self._rates[place]] = state[WHEEL_RATE] - state[PITCH_RATE]
            if plant.backlash:
                data.joint(f"{side}_gap").qpos = state[WHEEL_ANGLE] - state[PITCH] - angle
        self._felt = float(state[PITCH_RATE])  # The pitch rate at the gyro.
        self._held_at = state[[PITCH, WHEEL_ANGLE]]
        sensors.start_running(self._sensed)
        self._started = True

    def _apply(self, voltages: tuple[float, float], force: float) -> None:
        """The motors' torques, the push (N), and the hand."""
        plant, state, data = self.plant, self.full_state, self._data
        duties = [voltage / plant.battery_voltage for voltage in voltages]
        current = sum(
            duty * (voltage - plant.back_emf_constant * data.qvel[rate]) / plant.motor_resistance
            for duty, voltage, rate in zip(duties, voltages, self._rates, strict=True)
        )
        supply = plant.battery_voltage - plant.battery_resistance * current
        for duty, rate, sign in zip(duties, self._rates, SIDES.values(), strict=True):
            strength = plant.torque_per_volt * (1 - sign * plant.motor_mismatch)
            data.qfrc_applied[rate] = strength * duty * supply
        moment = 0.0
        if plant.hold_time and self._sensed["clock"] < plant.hold_time:
            pitch, wheel = self._held_at
            tilt, top = state[PITCH] - pitch, 2 * plant.com_height
            rolled = plant.wheel_radius * (state[WHEEL_ANGLE] - wheel)
            pull = -HAND_STIFFNESS * (rolled + top * tilt)
            pull -= HAND_DAMPING * (
                plant.wheel_radius * state[WHEEL_RATE] + top * state[PITCH_RATE]
            )
            moment = pull * plant.com_height
            moment -= GRIP_STIFFNESS * tilt + GRIP_DAMPING * state[PITCH_RATE]
            force += pull
        cosine, sine = math.cos(state[YAW]), math.sin(state[YAW])
        data.xfrc_applied[1] = force * cosine, force * sine, 0, -moment * sine, moment * cosine, 0

    def _follow(self, step: float) -> None:
        """Bring `full_state` up to MuJoCo's, `step` (s) after the last time."""
        plant, state = self.plant, self.full_state
        place, rates = self._data.qpos.tolist(), self._data.qvel.tolist()
        w, x, y, z = place[_QUATERNION]
        yaw = math.atan2(2 * (w * z - x * y), 1 - 2 * (x * x + z * z))
        turned = math.remainder(yaw - state[YAW], math.tau)
        speed = rates[_ALONG_X] * math.cos(yaw) + rates[_ALONG_Y] * math.sin(yaw)
        wheel_rate, pitch_rate = speed / plant.wheel_radius, rates[_ABOUT_AXLE]
        pitch = math.atan2(2 * (w * y - x * z), 1 - 2 * (x * x + y * y)) - plant.slope
        follows = 1 - math.exp(-step / plant.gyro_lag) if plant.gyro_lag else 1.0
        mount_rate = rates[-1] if plant.mount_frequency else 0.0  # Its joint is the last.
        before, self._felt = self._felt, pitch_rate + mount_rate
        seen = (self._felt + before) / 2 if plant.gyro_lag else self._felt
        state[: GYRO + 1] = (
            state[WHEEL_ANGLE] + step * (state[WHEEL_RATE] + wheel_rate) / 2, pitch,
            wheel_rate, pitch_rate, state[YAW] + turned, turned / step,
            *(place[index] for index in self._angles), *(rates[index] for index in self._rates),
            state[GYRO] + follows * (seen - state[GYRO]),
        )  # fmt: skip

    def advance(self, left: float, right: float, duration: float, push: float) -> None:
        if not self._started:
            self._start()
        exchanges = max(1, math.ceil(duration / EXCHANGE_TIME - 1e-9))
        step = max(duration, 1e-9) / exchanges
        steps = math.ceil(step / TIME_STEP)
        self._model.opt.timestep = step / steps
        for _ in range(exchanges):
            self._apply((left, right), push)
            self._mujoco.mj_step(self._model, self._data, steps)
            self._follow(step)
            # A plant's times are by the agent's clock, which runs slow in a stretched cycle.
            self._sensed["clock"] += step / (1 + self.plant.period_stretch)
            if self.plant.gyro_dead_time:
                sensors.remember(self._sensed)
        if self.plant.gyro_bias_walk:
            sensors.drift(self._sensed, duration)
