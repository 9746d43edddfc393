"""What a slow or lossy link between plant and controllers costs, and what spare states save.

python examples/lost_plans.py
"""

import matplotlib.pyplot as plt

import droopline

LOSSES = [0, 5, 10, 20, 30]  # % of the controllers' answers
DELAYS = [0, 25, 50, 75, 100]  # µs, on top of the 200 µs that the controllers allow for
TAILS = ["0 us", "400 us"]  # how far each plan reaches past its control period


def worst_thd(overrides):
    """Of the three IBRs, in %. Link faults act in simulated time, so each run repeats exactly."""
    overrides = overrides | {"event.1.at": 0.1, "event.2.at": 0.2}
    try:
        run = droopline.run(
            "three_ibr_lan", duration=0.6, overrides=overrides, in_process=True, report=False
        )
    except droopline.RunFailed as failure:
        print(overrides, failure)
        return float("nan")
    return max(ibr["thd_percent"] for ibr in run.summary["intervals"][-1]["ibrs"].values())


figure, (lossy, slow) = plt.subplots(1, 2, sharey=True, figsize=(7, 3.6), layout="constrained")
for tail in TAILS:
    thd = [worst_thd({"ibr.*.plan_tail": tail, "ibr.*.link_loss": f"{x} %"}) for x in LOSSES]
    lossy.plot(LOSSES, thd, "o-", label=f"plan_tail = {tail}")
lossy.set(xlabel="Plans lost (%)", ylabel="Worst voltage THD (%)")
lossy.legend(fontsize="small")

slow.plot(DELAYS, [worst_thd({"ibr.*.link_delay": f"{x} us"}) for x in DELAYS], "o-C1")
slow.set(xlabel="Delay that is not compensated (µs)")
for axes in lossy, slow:
    axes.grid(alpha=0.3)
figure.suptitle("One exchange every 200 µs")
figure.savefig("lost_plans.png", dpi=130)
