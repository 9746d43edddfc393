// A line chart on a canvas.

import { add, fixed } from "./common.js";

const HEIGHT = 170, LEFT = 52, RIGHT = 12, TOP = 6, BOTTOM = 24; // pixels

// Round values at least `least` apart, and the decimals that tell them apart.
function ticks([lowest, highest], least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const first = Math.ceil(lowest / step - 1e-9), count = Math.floor(highest / step + 1e-9) - first + 1;
  const digits = Math.min(6, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  return Array.from({ length: count }, (_, n) => [(first + n) * step, fixed((first + n) * step, digits)]);
}

export class Chart {
  // `range` takes the lowest and highest value to the vertical axis's ends.
  constructor(holder, title, colors, width, range) {
    Object.assign(this, { colors, width, range, heading: add(holder, "h3", title), canvas: add(holder, "canvas") });
    this.canvas.style.height = `${HEIGHT}px`;
    new ResizeObserver(() => this.paint()).observe(this.canvas);
  }

  // A value that is not finite leaves a gap. `band` is a lower and an upper row.
  show(times, rows, span = [times[0], times.at(-1)], band = []) {
    this.data = { times, rows, span, band };
    this.paint();
  }

  paint() {
    const { canvas } = this, pen = canvas.getContext("2d"), width = canvas.clientWidth;
    Object.assign(canvas, { width: width * devicePixelRatio, height: HEIGHT * devicePixelRatio });
    if (!this.data || width <= LEFT + RIGHT) return;
    const { times, rows, span, band } = this.data, across = width - LEFT - RIGHT, up = HEIGHT - TOP - BOTTOM;
    let lowest = Infinity, highest = -Infinity;
    for (const row of [...rows, ...band]) {
      for (const value of row) {
        if (!Number.isFinite(value)) continue;
        lowest = Math.min(lowest, value);
        highest = Math.max(highest, value);
      }
    }
    const [bottom, top] = this.range(lowest, highest);
    if (!(lowest <= highest && bottom < top && span[0] < span[1])) return;
    const x = (time) => LEFT + (across * (time - span[0])) / (span[1] - span[0]);
    const y = (value) => TOP + (up * (top - value)) / (top - bottom);

    pen.scale(devicePixelRatio, devicePixelRatio);
    const label = (text, left, middle, textAlign) =>
      Object.assign(pen, { fillStyle: "#8fa0b6", textAlign }).fillText(text, left, middle);
    const rule = (...box) => Object.assign(pen, { fillStyle: "#1f2c3f" }).fillRect(...box.map(Math.round));
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    for (const [time, text] of ticks(span, (48 * (span[1] - span[0])) / across)) {
      rule(x(time), TOP, 1, up);
      label(text, x(time), HEIGHT - BOTTOM / 2, "center");
    }
    for (const [value, text] of ticks([bottom, top], (20 * (top - bottom)) / up)) {
      rule(LEFT, y(value), across, 1);
      label(text, LEFT - 6, y(value), "right");
    }

    pen.fillStyle = "#8fa0b630";
    pen.beginPath();
    for (let n = 1; band.length && n < times.length; n++) {
      const corners = [[0, n - 1], [0, n], [1, n], [1, n - 1]].map(([edge, k]) => [x(times[k]), y(band[edge][k])]);
      if (corners.flat().every(Number.isFinite)) corners.forEach((at, k) => (k ? pen.lineTo(...at) : pen.moveTo(...at)));
    }
    pen.fill();
    rows.forEach((row, index) => {
      Object.assign(pen, { strokeStyle: this.colors[index], lineWidth: this.width }).beginPath();
      row.forEach((value, n) => {
        if (Number.isFinite(value)) pen[Number.isFinite(row[n - 1]) ? "lineTo" : "moveTo"](x(times[n]), y(value));
      });
      pen.stroke();
    });
  }
}
