"""The gear between a motor and its wheel: backlash, with friction inside it, and then a spring.

The twist is the motor's angle less the wheel's, both against the body. The gap is the part of the
twist that lies within the backlash.
"""

from twipr_description.compiling import njit
from twipr_description.plant import Plant
from twipr_simulation.robot.indices import (
    BACKLASH,
    CONTACT_DAMPING,
    GAP_FRICTION,
    HAS_GAP,
    STIFFNESS,
    Numbers,
)

LEAST_DAMPING_TIME = 2e-4  # s; of the spring behind a gap


def has_gap(plant: Plant) -> bool:
    """Whether the gears' place in their backlash is a state, and not just the twist."""
    return bool(plant.torsion_frequency or (plant.backlash and plant.backlash_friction))


@njit(cache=True, inline="always")
def clipped(value: float, limit: float) -> float:
    """`value`, within `limit` either way."""
    return min(limit, max(-limit, value))


@njit(cache=True, inline="always")
def _contact_torque(values: Numbers, twist: float, twist_rate: float) -> float:
    depth = abs(twist) - values[BACKLASH]
    if depth <= 0:
        return 0.0
    side = 1.0 if twist > 0 else -1.0
    # Teeth push and never pull.
    return side * max(0.0, values[STIFFNESS] * depth + values[CONTACT_DAMPING] * side * twist_rate)


@njit(cache=True, inline="always")
def gear_torque(
    values: Numbers, twist: float, twist_rate: float, gap: float
) -> tuple[float, float]:
    """The torque through a gear (N m), and the rate of its gap (rad/s)."""
    if not values[HAS_GAP]:
        return _contact_torque(values, twist, twist_rate), 0.0
    damping = max(values[CONTACT_DAMPING], LEAST_DAMPING_TIME * values[STIFFNESS])
    torque = values[STIFFNESS] * (twist - clipped(gap, values[BACKLASH])) + damping * twist_rate
    if abs(gap) >= values[BACKLASH] and torque * gap >= 0:
        return torque, 0.0
    passed = clipped(torque, values[GAP_FRICTION])
    return passed, (torque - passed) / damping


@njit(cache=True, inline="always")
def step_gear(
    values: Numbers, twist: float, twist_rate: float, gap: float, step: float
) -> tuple[float, float]:
    """The torque through a gear (N m), and its gap after `step` (s), which slides to its end."""
    torque = values[STIFFNESS] * (twist - gap) + values[CONTACT_DAMPING] * twist_rate
    resistance = values[STIFFNESS] + values[CONTACT_DAMPING] / step
    excess = torque - clipped(torque, values[GAP_FRICTION])
    moved = clipped(gap + excess / resistance, values[BACKLASH])
    return torque - resistance * (moved - gap), moved
