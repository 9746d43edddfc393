// The oscilloscope: one IBR's three-phase voltages and currents.

import { Chart } from "./chart.js";
import { add, byId, fixed, floats, setText } from "./common.js";

const PHASES = [["a", "#ff8a80"], ["b", "#f0e442"], ["c", "#82b1ff"]];
const CHANNELS = 9; // voltages, inductor currents, output currents

// Round figures, so that the picture does not breathe with the ripple.
function symmetric(lowest, highest) {
  const peak = Math.max(0.5, -lowest, highest) * 1.04, decade = 10 ** Math.floor(Math.log10(peak));
  const top = decade * [1, 1.5, 2, 3, 4, 6, 8, 10].find((step) => step * decade >= peak);
  return [-top, top];
}

export class Scope {
  constructor(scenario) {
    this.scenario = scenario;
    const titles = { "scope-v": "Capacitor voltage (V) against time (ms)", "scope-i": "Current (A)" };
    this.plots = Object.entries(titles).map(([id, title]) => {
      const plot = new Chart(byId(id), title, PHASES.map(([, color]) => color), 1.4, symmetric);
      for (const [name, color] of PHASES) add(plot.heading, "b", name).style.color = color;
      return plot;
    });
  }

  get triggered() {
    return byId("scope-trigger").value === "event";
  }

  update(trace, ibr, events) {
    const current = Number(byId("scope-current").value), sampleTime = this.scenario.sample_time;
    const shown = `${ibr} ${current} ${this.triggered} ${trace?.first_step}`;
    if (shown === this.shown) return;
    this.shown = shown;

    let note = this.triggered ? "waiting for an event" : "";
    if (trace?.step !== undefined) {
      const event = events.findLast(({ step, target }) => step === trace.step && target);
      note = `${event ? `${event.action} ${event.target}` : "event"} at ${fixed(trace.step * sampleTime, 3)} s`;
    }
    setText(byId("trigger-note"), note);

    const samples = floats(trace?.data ?? ""), count = samples.length / CHANNELS;
    const start = trace?.step === undefined ? 0 : trace.first_step - trace.step;
    const time = Array.from({ length: count }, (_, n) => 1e3 * sampleTime * (start + (n * trace.span) / count));
    const channel = (n) => Array.from(samples.subarray(n * count, (n + 1) * count));
    [0, current].forEach((signal, n) => {
      this.plots[n].show(time, PHASES.map((_, phase) => channel(3 * signal + phase)));
    });
  }
}
