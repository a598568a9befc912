"""A controller of your own: twipr bench --controller examples/my_controller.py:PredictiveLqr"""

import numpy as np

from twipr import Controller, Design, OnboardLaw, Sample
from twipr_controller.baselines import estimated_state
from twipr_controller.lqr import lqr_gain
from twipr_description.linear import discretise, linearise, with_wheel_integral


class PredictiveLqr(Controller):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.a, self.b = discretise(*with_wheel_integral(*linearise(design.model)), design.period)
        q = design.state_weights or (800, 1, 1e3, 1, 1, 1e6, 1)
        self.gain = lqr_gain(self.a, self.b, q, design.input_weights or (1e4, 1e4))

    def plan(self, sample: Sample) -> np.ndarray:
        error = estimated_state(sample)
        error[1] -= sample.reference_wheel_angle
        error[5] -= sample.reference_yaw
        inputs = [np.array([sample.voltage_left, sample.voltage_right])]
        for _ in range(self.design.horizon + 1):
            error = self.a @ error + self.b @ inputs[-1]
            inputs.append(np.clip(-self.gain @ error, -8, 8))
        return np.transpose(inputs[1:])

    def onboard_law(self) -> OnboardLaw:  # Optional: only local mode needs it.
        return OnboardLaw(self.gain)
