# Pololu's Balboa 32U4 by its data sheets. docs/identification.md compares it with a real one.
# The body and the wheels are as in Adrien Banse's BalboaSimulations.jl. SI units.
format: 5
body_mass: 0.316
com_height: 0.023
pitch_inertia: 0.00044443
wheel_mass: 0.021
wheel_radius: 0.04
track: 0.107
# A 50:1 HPCB motor (6 V, 650 rpm, 0.15 A, 1.5 A and 0.0726 N m at stall) behind gears of 41:25.
motor_resistance: 4
back_emf_constant: 0.130105
torque_constant: 0.0793596
coulomb_voltage: 0.6
viscous_friction: 0
encoder_step: 0.00620868
# These are assumed.
depth: 0.04
motor_inertia: 7.12336e-05
battery_voltage: 8.35
voltage_limit: 8.35
backlash: 0.026
rest_pitch: -1.57
gyro_step: 0.000133
gyro_noise: 0.002
gyro_lag: 0.003
duty_step: 0.004
