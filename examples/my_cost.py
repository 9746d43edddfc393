"""The built-in FCS-MPC, with a cost that spares the legs from switching at high current.

droopline run --set 'ibr.*.inner_loop=examples/my_cost.py:LossAware'
"""

import droopline


class LossAware(droopline.FcsMpc):
    def cost(self, c: droopline.Candidate) -> float:
        weight = self.parameters.options.get("loss_weight", 0.02)  # A
        return super().cost(c) + weight * c.switched * abs(c.i)
