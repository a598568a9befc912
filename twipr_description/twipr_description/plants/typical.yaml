# What the default controller assumes until it has learnt better. It was tuned with the controller,
# and lies inside the family's ranges. SI units.
format: 2
base: ev3
backlash: 0.049
motor_inertia: 0.0014
coulomb_voltage: 0.32
viscous_friction: 0.003
pitch_inertia: 0.0072
gyro_lag: 0.004
gyro_dead_time: 0.0075
torsion_frequency: 25
backlash_friction: 0.00095
