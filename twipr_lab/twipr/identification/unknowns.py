"""What the quick fit looks for, and where: an EV3's bounds and starts, in the base's own sizes."""

import math

from twipr.identification.prediction_error import Noise
from twipr.identification.search import Unknown
from twipr_description.plant import Plant, load_plant
from twipr_description.scales import scales_of

_NOISES = (
    Unknown("voltage", 1e-3, 5, 0.35, 0),
    Unknown("pitch_rate", 1e-4, 2, 0.35, 0),
    Unknown("wheel_rate", 2e-3, 10, 0.35, 0),
    Unknown("gyro", 2e-4, 2, 0.35, 0),
)
_MOTOR = (
    Unknown("motor_inertia", 1e-6, 0.02, 0.05, 2e-5),
    Unknown("viscous_friction", 0, 0.05, 0.05, 8e-4),
    Unknown("coulomb_voltage", 0, 4, 0.1, 0.04),
    Unknown("gyro_lag", 0, 0.06, 0.1, 1.5e-3),
)
BACKLASH = Unknown("backlash", 0.002, 0.25, 0.12, 0.004)
LIGHTEST_GEARED = 2e-4  # kg m^2; a lighter rotor would rattle faster than any sample shows.
# What a robot may have beyond that. Each is kept only if the run shows it.
_EFFECTS = (
    Unknown("backlash_friction", 0, 0.02, 0.2, 2e-4),
    Unknown("gyro_dead_time", 0, 0.03, 0.1, 1e-3),
    Unknown("torsion_frequency", 4, 60, 0.08, 0),
    Unknown("pitch_inertia", 1e-3, 1, 0.08, 0),
)
_START = {"viscous_friction": 0.003, "coulomb_voltage": 0.1, "gyro_lag": 0.005, "backlash": 0.0}
_START_INERTIAS = (1e-5, 1e-4, 3e-4, 6e-4, 1e-3, 1.5e-3, 2.2e-3, 3.3e-3, 5e-3)
_START_NOISE = {"voltage": 0.3, "pitch_rate": 0.08, "wheel_rate": 0.3, "gyro": 0.05}
_QUIET_NOISE = {"voltage": 0.1, "pitch_rate": 0.01, "wheel_rate": 0.08, "gyro": 0.015}
LEAST_ENCODER_NOISE = 1.5e-3  # rad


def sizes_of(base: Plant) -> dict[str, float]:
    """How much larger each quantity is for `base` than for an EV3. Those not named are alike."""
    (time, wheel, voltage, torque), ev3 = scales_of(base), load_plant("ev3")
    return {
        "voltage": voltage,
        "coulomb_voltage": voltage,
        "pitch_rate": 1 / time,
        "gyro": 1 / time,
        "wheel_rate": wheel / time,
        "backlash_friction": torque,
        "viscous_friction": torque * time / wheel,
        "motor_inertia": torque * time**2 / wheel,
        "pitch_inertia": base.pitch_inertia / ev3.pitch_inertia,
    }


class Unknowns:
    """Those of a robot like `base`."""

    def __init__(self, base: Plant) -> None:
        self._sizes = sizes_of(base)
        self.noises, self.effects = self._sized(*_NOISES), self._sized(*_EFFECTS)
        rotor, *others = self._sized(*_MOTOR)
        lightest = LIGHTEST_GEARED * self._sizes["motor_inertia"]
        if base.backlash:  # The base's own rotor is a possible one.
            lightest = max(rotor.low, min(lightest, base.motor_inertia / 2))
        self.rigid = (rotor, *others, *self.noises)
        self.geared = (rotor._replace(low=lightest), BACKLASH, *others, *self.noises)
        self.start = self._values(_START)
        inertias = (each * self._sizes["motor_inertia"] for each in _START_INERTIAS)
        self.inertias = (*inertias, base.motor_inertia)
        # A base without steps says nothing of the robot's encoders.
        step = base.encoder_step or load_plant("ev3").encoder_step
        encoder = max(LEAST_ENCODER_NOISE, step / math.sqrt(12))
        self.start_noise = Noise(**self._values(_START_NOISE), encoder=encoder)
        self.quiet_noise = Noise(**self._values(_QUIET_NOISE), encoder=encoder)

    def _values(self, values: dict[str, float]) -> dict[str, float]:
        return {name: value * self._sizes.get(name, 1.0) for name, value in values.items()}

    def _sized(self, *unknowns: Unknown) -> tuple[Unknown, ...]:
        return tuple(
            Unknown(name, low * size, high * size, share, floor * size)
            for name, low, high, share, floor in unknowns
            for size in [self._sizes.get(name, 1.0)]
        )
