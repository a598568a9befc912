# ev3 on a brick that is as slow as `twipr speed brick` counts, at the slow end of the conversion
# in docs/robot.md. SI units.
format: 2
base: ev3
sample_time: 0.0062
write_time: 0.0024
onboard_time: 0.0167
