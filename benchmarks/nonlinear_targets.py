"""A part of targets.py: what a rectifier and dead time cost."""

from measuring import judge, medians, rate

from droopline.scenario import load_scenario
from droopline.scenario.document import to_document


def nonlinear() -> None:
    plain = to_document(load_scenario("three_ibr"))
    diodes = {"name": "diodes", "bus": "bus3", "model": "rectifier", "inductance": "1 mH"}
    diodes |= {"dc_resistance": "100 ohm", "dc_capacitance": "470 uF"}
    both = plain | {"load": [*plain["load"], diodes]}
    cases = {
        "plain": load_scenario(plain),
        "rectifier and dead time": load_scenario(both, {"ibr.*.dead_time": "2 us"}),
    }
    got = medians({n: lambda c=c: rate(c, in_process=True) for n, c in cases.items()}, "steps/s")
    share = got["rectifier and dead time"] / got["plain"]
    judge("speed with a rectifier and dead time, over the plain case's", share, 0.5)


PARTS = (nonlinear,)
