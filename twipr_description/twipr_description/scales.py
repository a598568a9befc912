"""How a robot differs from the EV3, for the values that were tuned on that one.

The equations are imported late: they load the compiler, which checking settings can do without.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from twipr_description.plant import Plant, load_plant

# Robots built of an EV3's parts lie within this factor of it, and the tuning covers them as it is.
_ALIKE = 2.2
# The shares by which one EV3's parts and body may differ from another's.
_SAME_ROBOT = {
    "wheel_radius": 0.1, "track": 0.1, "torque_per_volt": 0.2, "back_emf_constant": 0.2,
    "body_mass": 0.3, "com_height": 0.4,
}  # fmt: skip


class Scales(NamedTuple):
    """Each is 1 for the EV3. All are what a given lean comes with."""

    time: float = 1.0  # in which it grows
    wheel: float = 1.0  # The wheels' angle that brings them under the body.
    voltage: float = 1.0  # The least with which a regulator answers it.
    torque: float = 1.0  # of the weight about the wheels' rim


def fall_rate(plant: Plant) -> float:
    """The unstable pole, 1/s."""
    from twipr_description.linear import linearise

    return float(np.linalg.eigvals(linearise(plant)[0]).real.max())


def _sizes(plant: Plant) -> Scales:
    from scipy.linalg import solve_continuous_are

    from twipr_description.dynamics import COUPLING, PITCH, PITCH_RATE, TIPPING, coefficients
    from twipr_description.linear import linearise

    a, b = linearise(plant)
    coupling, tipping = coefficients(plant)[[COUPLING, TIPPING]]
    # Pitch and both rates under the motors' mean voltage, with no weight but on that voltage.
    part = slice(PITCH, PITCH_RATE + 1)
    drive = b[part].sum(axis=1, keepdims=True)
    cost = solve_continuous_are(a[part, part], drive, 1e-9 * np.eye(3), np.eye(1))
    weight = plant.body_mass * plant.gravity * plant.wheel_radius
    return Scales(1 / fall_rate(plant), tipping / coupling, abs((drive.T @ cost)[0, 0]), weight)


@functools.lru_cache(256)
def scales_of(plant: Plant) -> Scales:
    """Exactly 1 throughout for a robot like the EV3."""
    if plant in (ev3 := load_plant("ev3"), load_plant("twin")):
        return Scales()
    ratios = Scales(*(float(x / y) for x, y in zip(_sizes(plant), _sizes(ev3), strict=True)))
    sizes = (ratios.time**2, *ratios[1:])
    return Scales() if all(abs(math.log(each)) < math.log(_ALIKE) for each in sizes) else ratios


def is_another_robot(plant: Plant) -> bool:
    """Whether it is no EV3: it has another size, other wheels or other motors."""
    ev3 = load_plant("ev3")
    same = (
        math.isclose(getattr(plant, name), getattr(ev3, name), rel_tol=share)
        for name, share in _SAME_ROBOT.items()
    )
    return not all(same) or scales_of(plant) != Scales()
