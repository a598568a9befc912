"""The default controller, preset `observer`. Read its modules in this order:

process_model   the equations of a robot with backlash, a soft drive and dry friction
kalman_filter   one sigma-point Kalman filter for that model's state and its parameters
filter_bank     one such filter for each kind of drive, the yaw, and whether the robot is held
state_filter    `StateFilter`: that bank, fed from the robot's samples
law             the control law, and the sequence that it gives on the predicted state
controller      `Observer`: the filter and the law, as a controller
tuning          what each tuned value means; tuning.yaml holds the values
scaling         those values for a robot of another size
trigger         when the robot may withhold its samples
"""
