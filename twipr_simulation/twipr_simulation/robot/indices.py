"""Where each number is in the two arrays that the compiled kernels take."""

from typing import Any

from twipr_description.dynamics import COEFFICIENT_COUNT, STATE_NAMES

Numbers = Any  # One of those arrays, or a tuple of the same numbers.

# The state begins with the six of `dynamics`.
(
    MOTOR_LEFT,  # rad; against the body, as the encoder sees it
    MOTOR_RIGHT,
    MOTOR_LEFT_RATE,  # rad/s
    MOTOR_RIGHT_RATE,
    GYRO,  # rad/s; the pitch rate behind the gyro's lag
    GAP_LEFT,  # rad; how far the gear has turned within its backlash
    GAP_RIGHT,
    STATE_SIZE,
) = range(len(STATE_NAMES), len(STATE_NAMES) + 8)

# The constants begin with the coefficients of `dynamics`. `physics.constants` fills them in.
(
    BACKLASH,  # rad, either way
    STIFFNESS,  # N m/rad; of the drive, while the teeth touch
    CONTACT_DAMPING,  # N m s/rad
    COULOMB,  # N m; a motor's dry friction
    GYRO_LAG,  # s
    RADIUS,  # m; of a wheel
    HEIGHT,  # m; of the centre of mass above the axle
    HAS_GAP,  # 1 if the gaps are states
    GAP_FRICTION,  # N m; what a gear passes on within its backlash
    MISMATCH,  # By this fraction the right motor is stronger, and the left weaker.
    SAG,  # The battery's resistance over a motor's.
    BACK_EMF,  # V s/rad
    SUPPLY,  # V
    SLOPE,  # rad
    SLOPE_ON_WHEELS,  # N m
    SLOPE_ON_BODY,  # N m
    HELD,  # 1 while a hand holds the robot
    HELD_PITCH,  # rad; where it does
    HELD_WHEEL,  # rad
    CONSTANT_COUNT,
) = range(COEFFICIENT_COUNT, COEFFICIENT_COUNT + 20)
