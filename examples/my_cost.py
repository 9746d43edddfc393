"""The built-in FCS-MPC, with a cost that spares the legs from switching at high current.

droopline run --set 'ibr.*.inner_loop=examples/my_cost.py:LossAware'
"""

import math

import droopline


class LossAware(droopline.FcsMpc):
    def __init__(self, par: droopline.Parameters) -> None:
        # Only the built-in loop's default gains allow for a late plan.
        lag = par.delay_samples * par.sample_time + par.control_period / 2
        late = lag > 0.2 * math.sqrt(par.model_inductance * par.model_capacitance)
        if late and par.control_period > par.sample_time and par.output_current_filter == math.inf:
            raise ValueError(
                "the default gains would oscillate with so late a plan; set control_period and"
                " delay_samples to 1, or give gains for planning, as the case three_ibr_lan does"
            )

    def cost(self, c: droopline.Candidate) -> float:
        weight = self.parameters.options.get("loss_weight", 0.02)  # A
        return super().cost(c) + weight * c.switched * abs(c.i)
