"""A controller whose edges fall inside samples, and the keys that put it on every IBR."""

import cmath

import droopline


class Sine(droopline.Controller):
    """290 V at 50 Hz, in open loop."""

    def step(self, m):
        time = m.step * self.parameters.sample_time
        self.record(asked=m.step)
        return cmath.rect(290 * min(1, time / 0.004), 100 * cmath.pi * time)


MODULATED = {
    "ibr.*.controller": f"{__file__}:Sine",
    "ibr.*.control_period": "100 us",
    "ibr.*.trip_current": "inf",
}
