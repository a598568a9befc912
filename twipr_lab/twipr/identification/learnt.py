"""What the observer's filter learns from a recording, as a start for the fit."""

import math
from dataclasses import replace

import numpy as np

from twipr.identification.samples import GYRO, INTERVAL, MOTOR, RESTART, VOLTAGE, Samples
from twipr_controller.replaced import ensemble
from twipr_controller.replaced.kalman import KalmanFilter
from twipr_controller.replaced.tuning import load_tuning
from twipr_description.plant import Plant, load_plant

ASSUMED = (
    "backlash", "motor_inertia", "coulomb_voltage", "viscous_friction", "gyro_lag",
    "gyro_dead_time", "torsion_frequency", "backlash_friction",
)  # fmt: skip
# The inertias get more room than in the controller, which must not fall while it learns them.
FIRST_ERRORS = {"height_error": 0, "inertia_error": 0.3, "rotor_error": 0.78}
STIFFEST = 40.0  # Hz
GYRO_LAG = 0.003  # s of what the filter takes for lag; the rest starts as dead time.


def learnt_values(samples: Samples, base: Plant) -> dict[str, float]:
    """Values for a plant with the masses and lengths of `base`."""
    typical = load_plant("typical")
    model = replace(base, **{name: getattr(typical, name) for name in ASSUMED})
    kalman = KalmanFilter(model, load_tuning(FIRST_ERRORS))
    voltage, interval = 0.0, 0.0
    for row in samples.table:
        readings = np.array([row[GYRO], row[MOTOR], row[MOTOR]])
        if row[RESTART] or not abs(kalman.mean[ensemble.PITCH]) < 1:
            kalman.start(0.0, 0.02, np.nan_to_num(readings), (0.0, 0.0), 2.0)
        else:
            kalman.update(voltage, voltage, interval, readings)
        voltage, interval = voltage if math.isnan(row[VOLTAGE]) else row[VOLTAGE], row[INTERVAL]
    mean = np.nan_to_num(kalman.mean)
    factor = np.exp(mean.clip(-9, 9)).tolist()
    damping = model.motor_damping * (factor[ensemble.DAMPING_SCALE] - 1)
    lag = (model.gyro_lag + model.gyro_dead_time) * factor[ensemble.LAG_SCALE]
    softness = 1 / model.torsion_frequency + float(mean[ensemble.EXTRA_SOFTNESS])
    return {
        "backlash": max(0.005, float(mean[ensemble.BACKLASH])),
        "motor_inertia": max(2e-4, model.motor_inertia * factor[ensemble.ROTOR_SCALE]),
        "coulomb_voltage": model.coulomb_voltage * factor[ensemble.FRICTION_SCALE],
        "viscous_friction": max(0.0, model.viscous_friction + damping),
        "pitch_inertia": model.pitch_inertia * factor[ensemble.INERTIA_SCALE],
        "gyro_lag": GYRO_LAG,
        "gyro_dead_time": max(0.0, lag - GYRO_LAG),
        "torsion_frequency": 1 / max(softness, 1 / STIFFEST),
        "backlash_friction": max(0.0, model.backlash_friction + float(mean[ensemble.EXTRA_DRAG])),
    }
