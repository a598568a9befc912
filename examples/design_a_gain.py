"""Design a gain with python-control, and try it over a lossy link."""

import control
import numpy as np

import twipr

model = twipr.linear_model("twin", period_ms=35, integral=True)
gain, _, _ = control.dlqr(model, np.diag([0.1, 0.3, 100, 0.01, 0.1, 10, 0.01]), np.eye(2))


class MyLqr(twipr.Controller):
    def plan(self, sample: twipr.Sample) -> np.ndarray:
        state = np.array([getattr(sample, name) for name in model.state_labels])
        inputs = [np.array([sample.voltage_left, sample.voltage_right])]
        for _ in range(self.design.horizon + 1):
            state = model.A @ state + model.B @ inputs[-1]
            inputs.append(-gain @ state)
        return np.transpose(inputs[1:])


print(twipr.bench(controller=MyLqr, channel=["wifi", "loss:0.02"], experiment="balance", trials=4))
