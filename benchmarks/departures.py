"""What each departure from the paper changes (docs/controllers.md).

    python benchmarks/departures.py [equations] [gains] [model] [feedback]

The paper is Olajube, Omiloli, Vedula and Anubi, arXiv 2407.07281, and the circuit is its own. It
gives no PI gains, power filter, start-up or sample time: those are Droopline's defaults, or are
varied. So these runs test our reading of its equations, and not the authors' simulation.
"""

import cmath
import math

from figure_runs import Json, describe, measured, on_every_ibr, print_sections, span, study, summary

import droopline

PRINTED = ("inductor_feedforward", "inductor_power", "opposed_capacitor", "fixed_reference")


class Reading(droopline.Controller):
    """The built-in law from a dead bus, with no delay, anti-windup or error feedback.

    Each name of PRINTED that is true in `options` takes one equation as it is printed.
    """

    def __init__(self, parameters: droopline.Parameters) -> None:
        super().__init__(par := parameters)
        self.model = droopline.FilterModel(
            par.model_inductance, par.model_resistance, par.model_capacitance, par.sample_time
        )
        self.angle, self.power, self.integral, self.state = 0.0, 0j, 0j, 0

    def step(self, m: droopline.Measurement) -> int:
        par, ts, printed = self.parameters, self.parameters.sample_time, self.parameters.options.get
        power = 1.5 * m.v * (m.i if printed("inductor_power") else m.i_out).conjugate()
        self.power -= math.expm1(-par.power_filter * ts) * (power - self.power)
        drooped = 0j if printed("fixed_reference") else self.power
        omega = math.tau * par.frequency_setpoint - par.p_droop * drooped.real
        rated = math.sqrt(2) * par.voltage_setpoint * min(1, (m.step + 1) * ts / par.ramp_time)
        frame = cmath.rect(1, self.angle)
        error = (rated - par.q_droop * drooped.imag) * frame - m.v

        # The paper's J is +j here: that makes its capacitor equation and its Q the physical ones.
        capacitor = 1j * omega * par.model_capacitance * m.v
        i_ref = m.i if printed("inductor_feedforward") else m.i_out
        i_ref += -capacitor if printed("opposed_capacitor") else capacitor
        i_ref += par.voltage_kp * error + self.integral * frame
        self.integral += par.voltage_ki * ts * error / frame
        self.angle += omega * ts

        i_ref *= cmath.rect(1, omega * ts)
        _, self.state = droopline.fcs_mpc(
            self.model, i=m.i, v=m.v, i_out=m.i_out, v_dc=m.v_dc, i_ref=i_ref, previous=self.state
        )
        return self.state


def reading(*printed: str, duration: float = 1, sample_time: float = 25e-6, **keys: float) -> Json:
    """A run of the paper's circuit before its load step. Like the paper's, its IBRs never trip."""
    overrides = on_every_ibr(controller=f"{__file__}:Reading", trip_current=math.inf, **keys)
    overrides |= {f"ibr.*.options.{name}": True for name in printed}
    run = {"run.duration": duration, "run.sample_time": sample_time, "run.delay_samples": 0}
    return summary("three_ibr", overrides | run)


def equations() -> None:
    """None, each and all of four equations as printed, at the default gains."""
    for printed in (), *zip(PRINTED), PRINTED:
        result = reading(*printed)
        powers = f"P {span(measured(result, 'p_w'))} W"
        print(f"{' + '.join(printed) or 'none'}: {describe(result)}, {powers}")


def gains() -> None:
    """All four as printed, at the best of ten pairs of PI gains; then without the first."""
    pairs = [(kp, ratio * kp) for kp in (0.06, 0.2, 0.6, 2, 6) for ratio in (5, 100)]
    for ts in 100e-6, 25e-6, 10e-6, 2e-6:
        runs = {
            (kp, ki): reading(*PRINTED, sample_time=ts, voltage_kp=kp, voltage_ki=ki)
            for kp, ki in pairs
        }
        thd = {pair: max(measured(runs[pair], "thd_percent"), default=math.inf) for pair in pairs}
        kp, ki = min(pairs, key=thd.__getitem__)
        print(f"{ts * 1e6:g} us, least THD at kp {kp:g}, ki {ki:g}: {describe(runs[kp, ki])}")
        mended = reading(*PRINTED[1:], sample_time=ts)
        print(f"  output current fed forward, default gains: {describe(mended)}", flush=True)


def model() -> None:
    """The rows on the predictor, delay, switching, lines and theorem, with the built-in law."""
    for predictor in "euler", "exact":
        lc = droopline.FilterModel(3.5e-3, 0.2, 50e-6, 25e-6, predictor)
        sample = {"i": 4 + 1j, "v": 311, "i_out": 4, "v_dc": 600, "i_ref": 4 + 4j, "v_ref": 300}
        without, weighed = (droopline.fcs_mpc(lc, **sample, voltage_weight=w)[0] for w in (0, 1))
        terms = [both - current for both, current in zip(weighed, without, strict=True)]
        print(f"{predictor}: the voltage term of the eight states is {span(terms, 3)}")
    plain = on_every_ibr(error_feedback=0, trip_current=math.inf)
    for label, overrides in {
        "delay compensated": plain,
        "delay not compensated": plain | on_every_ibr(delay_compensation=False),
        "defaults": {},
    }.items():
        result = summary("three_ibr", overrides)
        switching = span(measured(result, "switching_hz"))
        print(f"{label}: {describe(result)}, switching at {switching} Hz")
    predicted = study("three_ibr", {})
    mode = min(predicted["intervals"][0]["islands"][0]["modes"], key=lambda mode: mode["damping"])
    print(f"least damped mode: {mode['frequency_hz']:.1f} Hz, {100 * mode['damping']:.1f} %")
    theorem = predicted["ibrs"]["ibr1"]["theorem"]
    print("bound: {bound_printed_a:.2f} A as printed, {bound_corrected_a:.2f} A".format(**theorem))


def feedback() -> None:
    """The worst IBR and interval of each of ten runs, with ramp_time from 20 to 29 ms."""
    solved = [interval["islands"][0] for interval in study("three_ibr", {})["intervals"]]
    p, q = (measured({"intervals": solved}, key) for key in ("p_w", "q_var"))
    for label, keys in {"error_feedback = 0": {"error_feedback": 0}, "default": {}}.items():
        worst = []
        for ms in range(20, 30):
            result = summary("three_ibr", on_every_ibr(ramp_time=ms / 1e3, **keys))
            p_off = [100 * abs(a / b - 1) for a, b in zip(measured(result, "p_w"), p, strict=True)]
            q_off = [abs(a - b) for a, b in zip(measured(result, "q_var"), q, strict=True)]
            columns = p_off, q_off, measured(result, "i_peak_a"), measured(result, "thd_percent")
            worst.append([max(column) for column in columns])
        spans = (span(column, 2) for column in zip(*worst, strict=True))
        print("{}: P off by {} %, Q by {} var, peak {} A, THD {} %".format(label, *spans))


if __name__ == "__main__":
    print_sections(__doc__, equations, gains, model, feedback)
