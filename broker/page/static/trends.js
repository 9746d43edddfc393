// Trends of P, Q, frequency and voltage: a line per IBR, a point per cycle.

import { Chart } from "./chart.js";
import { FIELDS, HERTZ, HIGHEST, LOWEST, P, Q, VOLTS, add, byId, colorOf, floats } from "./common.js";

const KEPT = 3600; // cycles
const REDRAW_MS = 200;

// Never tighter than `least`, so that ripple does not fill the chart.
const atLeast = (least) => (lowest, highest) => {
  const middle = (lowest + highest) / 2, half = 0.55 * Math.max(highest - lowest, least);
  return [middle - half, middle + half];
};

export class Trends {
  constructor(scenario) {
    Object.assign(this, { scenario, times: [], rows: [], next: 0, drawnAt: 0 });
    const width = scenario.ibrs.length > 8 ? 1 : 1.6, colors = scenario.ibrs.map((_, n) => colorOf(n));
    this.charts = [
      ["Active power (kW) against time (s)", P, 1e-3, 0.2],
      ["Reactive power (kvar)", Q, 1e-3, 0.2],
      ["Frequency (Hz)", HERTZ, 1, 0.02],
      ["Voltage (V peak)", VOLTS, 1, 2],
    ].map(([title, field, scale, least]) => {
      const holder = add(byId("trend-charts"), "div");
      holder.className = "chart";
      return { plot: new Chart(holder, title, colors, width, atLeast(least)), field, scale };
    });
  }

  window() {
    const span = Number(byId("trend-span").value), now = this.times.at(-1) ?? 0;
    return now > span ? [now - span, now] : [0, Math.max(1, Math.ceil(now))];
  }

  append({ first, count, cycle, data }) {
    const values = floats(data), size = values.length / count;
    const push = (index, row) => {
      this.times.push((index + 0.5) * cycle * this.scenario.sample_time);
      this.rows.push(row);
    };
    if (first > this.next && this.rows.length) push(this.next, []); // lost frames leave a gap
    for (let n = 0; n < count; n++) push(first + n, values.subarray(n * size, (n + 1) * size));
    this.next = first + count;
    for (const kept of [this.times, this.rows]) kept.splice(0, kept.length - KEPT);
  }

  draw(chosen, last) {
    const shown = `${this.next} ${chosen} ${byId("trend-span").value}`;
    if (shown === this.shown || (!last && performance.now() - this.drawnAt < REDRAW_MS)) return;
    Object.assign(this, { shown, drawnAt: performance.now() });
    // Once there is more to see, the start-up ramp is left out: it would flatten all the rest.
    const start = Math.max(this.window()[0], this.times.at(-1) > 0.6 ? 0.15 : 0);
    const first = this.times.findIndex((time) => time >= start), rows = this.rows.slice(first);
    const column = (ibr, field, scale) =>
      rows.map((row) => row[FIELDS * ibr + field] * scale);
    for (const { plot, field, scale } of this.charts) {
      const band = field === VOLTS ? [column(chosen, LOWEST, 1), column(chosen, HIGHEST, 1)] : [];
      const lines = this.scenario.ibrs.map((_, n) => column(n, field, scale));
      plot.show(this.times.slice(first), lines, this.window(), band);
    }
  }
}
