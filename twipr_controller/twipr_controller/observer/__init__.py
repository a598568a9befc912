"""The default controller, preset `observer`. Read its modules in this order:

_model       the equations of a robot with backlash, a soft drive and dry friction
_kalman      one Kalman filter for that model's state and its parameters
_belief      several of those filters at the start, the heading, and a hand that may hold on
_law         the control law, and the sequence that it gives on the predicted state
filter       `StateFilter`: the belief, fed from the robot's samples
controller   `AdaptiveObserver`: that filter and the law, as a controller
_tuning      what each tuned value means; tuning.yaml holds the values
"""
