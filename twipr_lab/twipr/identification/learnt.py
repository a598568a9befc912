"""What the observer's filter learns from a recording, as a start for the fit."""

import math
from dataclasses import replace

import numpy as np

from twipr.identification.samples import GYRO, INTERVAL, MOTOR, RESTART, VOLTAGE, Samples
from twipr_controller.observer import filter_bank
from twipr_controller.observer.process_model import STATES
from twipr_controller.observer.state_filter import LOST_PITCH
from twipr_controller.observer.tuning import load_tuning
from twipr_description.plant import Plant, load_plant

ASSUMED = (
    "backlash", "motor_inertia", "coulomb_voltage", "viscous_friction", "gyro_lag",
    "gyro_dead_time", "torsion_frequency", "backlash_friction", "mount_frequency",
)  # fmt: skip
# The parameters get more room than in the controller, which must not fall while it learns them.
FIRST_ERRORS = {
    "height_error": 0, "inertia_error": 0.3, "rotor_error": 0.78, "backlash_error": 0.29,
    "softness_error": 0.038,
}  # fmt: skip
# The fit knows only a drive that turns freely.
ONE_FILTER = {"sticky": 0, "rival": 0}
STIFFEST = 40.0  # Hz
GYRO_LAG = 0.003  # s of what the filter takes for lag; the rest starts as dead time.


def _final_state(samples: Samples, model: Plant) -> dict[str, float]:
    beliefs, filters = filter_bank.build(model, load_tuning(ONE_FILTER | FIRST_ERRORS))
    pitch, voltage, interval = 0.0, 0.0, 0.0
    for row in samples.table:
        voltage = voltage if math.isnan(row[VOLTAGE]) else row[VOLTAGE]
        cycle = np.array([row[GYRO], row[MOTOR], row[MOTOR], voltage, voltage])
        if row[RESTART] or not abs(pitch) < LOST_PITCH:
            pitch = 0.0
            filter_bank.start(beliefs, filters, False, pitch, 0.0, tuple(np.nan_to_num(cycle)))
        else:
            pitch, _ = filter_bank.update(beliefs, filters, interval, tuple(cycle))
        interval = row[INTERVAL]
    mean = np.nan_to_num(filters[filter_bank.FREE]["mean"]["vector"])
    return dict(zip(STATES, mean.tolist(), strict=True))


def learnt_values(samples: Samples, base: Plant) -> dict[str, float]:
    """Values for a plant with the masses and lengths of `base`."""
    typical = load_plant("typical")
    model = replace(base, **{name: getattr(typical, name) for name in ASSUMED})
    state = _final_state(samples, model)
    model = filter_bank.drive_models(model)[filter_bank.FREE]  # The state is relative to this.
    damping = model.motor_damping * math.expm1(state["log_damping"])
    lag = (model.gyro_lag + model.gyro_dead_time) * math.exp(state["log_lag"])
    return {
        "backlash": max(0.005, state["backlash"]),
        "motor_inertia": max(2e-4, model.motor_inertia * math.exp(state["log_rotor"])),
        "coulomb_voltage": model.coulomb_voltage * math.exp(state["log_friction"]),
        "viscous_friction": max(0.0, model.viscous_friction + damping),
        "pitch_inertia": model.pitch_inertia * math.exp(state["log_inertia"]),
        "gyro_lag": GYRO_LAG,
        "gyro_dead_time": max(0.0, lag - GYRO_LAG),
        "torsion_frequency": 1 / max(state["softness"], 1 / STIFFEST),
        "backlash_friction": state["gap_friction"],
    }
