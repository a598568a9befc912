# The tracking experiment's steps, sooner and closer together, so that a trial is short.
format: 1
duration: 20
steps:
  - {time: 4, wheel_rate: 1.5}
  - {time: 9, wheel_rate: 0}
  - {time: 14, yaw: 0.7853981633974483}
