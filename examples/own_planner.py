"""The default's filter under a planner of your own: here an LQR on the predicted estimate."""

import numpy as np

import twipr
from twipr_controller.lqr import lqr_gain
from twipr_description.linear import discretise, linearise


class FilteredLqr(twipr.Controller):
    default_model = "typical"

    def __init__(self, design: twipr.Design) -> None:
        super().__init__(design)
        self.filter = twipr.StateFilter(design.model)
        self.a, self.b = discretise(*linearise(design.model), design.period)
        self.gain = lqr_gain(self.a, self.b, (1, 3000, 0.01, 10, 3, 0.1), (1, 1))

    def reset(self) -> None:
        self.filter.reset()

    def plan(self, sample: twipr.Sample) -> np.ndarray:
        estimate = self.filter.update(sample)
        state = np.array(estimate[:6])
        # This model is rigid, so it gets the rates without the gears' rattle.
        state[2:4] = estimate.motor_rate + estimate.rigid_pitch_rate, estimate.rigid_pitch_rate
        inputs = [np.array([sample.voltage_left, sample.voltage_right])]
        for _ in range(self.design.horizon + 1):
            state = self.a @ state + self.b @ inputs[-1]
            inputs.append(np.clip(-self.gain @ state, -8, 8))
        return np.transpose(inputs[1:])


if __name__ == "__main__":
    results = twipr.bench(
        controller=FilteredLqr, plant="matched", experiment="balance", duration=10, trials=8, jobs=1
    )
    print(results)
