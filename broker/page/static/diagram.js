// The one-line diagram, with its power flows and switches.

import { FIELDS, P, Q, VOLTS, byId, colorOf, fixed, setText } from "./common.js";
import { SLOT, layOut } from "./layout.js";

export const SYMBOLS = {
  ibr: "M-19 -19h38v38h-38zM-19 19l38 -38M-14 -12h11m-11 5h11M2 10q3 -7 6 0t6 0",
  load: "M-11 0h22l-11 19z",
  rectifier: "M-11 0h22l-11 15zM-11 15h22M0 15v7",
  capacitor: "M-12 0h24M-12 7h24M0 7v10",
  source: "M0 0a11 11 0 0 0 0 22a11 11 0 0 0 0 -22M-6 11q3 -7 6 0t6 0",
  transformer: "M-30 0a7 7 0 0 0 14 0a7 7 0 0 0 -14 0m8 0a7 7 0 0 0 14 0a7 7 0 0 0 -14 0",
  fault: "M3 0l-11 12h7l-3 11l12 -14h-7z",
};
const SMALLEST = 0.85, LARGEST = 1.35; // scales at first; past the smallest, the diagram scrolls

export function draw(parent, tag, attributes = {}, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

const short = (name) => (name.length > 12 ? `${name.slice(0, 11)}…` : name);
export const breaker = (group, x, y, size = 11) =>
  draw(group, "rect", { class: "breaker", x: x - size / 2, y: y - size / 2, width: size, height: size, rx: 2 });

// The room of a diagram that has the page's width to itself; style.css has the same height.
export const largePanel = () => ({ width: document.body.clientWidth - 64, height: Math.max(372, innerHeight - 122) });

export function fitsRoomily(scenario) {
  const { width, height } = layOut(scenario), room = largePanel();
  return Math.min(room.width / width, room.height / height) >= 0.9 || scenario.buses.length === 1;
}

export class Diagram {
  constructor(scenario, command, choose) {
    Object.assign(this, { scenario, command, svg: byId("diagram"), elements: new Map(), flows: [], buses: [] });
    const { width, height, packed } = this.build(choose), frame = this.svg.parentNode;
    this.svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    const large = Math.min(frame.offsetWidth / width, frame.offsetHeight / height) < (packed ? 1 : SMALLEST);
    document.body.classList.toggle("large", large);
    if (large) frame.style.maxHeight = `${Math.max(372, LARGEST * height)}px`;
    this.zoomWithin(frame, width, height);
  }

  // Returns the picture's size.
  build(choose) {
    const { scenario } = this, { buses, routes, width, height } = layOut(scenario);
    const along = (bus, peers, element) =>
      bus.x + bus.width / 2 + SLOT * (peers.indexOf(element) - (peers.length - 1) / 2);

    scenario.ibrs.forEach((ibr, n) => {
      const bus = buses.get(ibr.bus);
      this.drawIbr(ibr, colorOf(n), along(bus, bus.above, ibr), bus.y, () => choose(ibr.name));
    });
    for (const line of scenario.lines) this.drawLine(line, routes.get(line));
    for (const shunt of scenario.shunts) {
      const bus = buses.get(shunt.bus);
      this.drawShunt(shunt, along(bus, bus.below, shunt), bus.y);
    }
    for (const bus of buses.values()) this.drawBus(bus);
    return { width, height };
  }

  power(value, unit) {
    return `${fixed(value / 1e3, 2)} k${unit}`;
  }

  voltage(peak) {
    return `${fixed(peak, 1)} V`;
  }

  zoomWithin(frame, width, height) {
    let scale = 1;
    const fit = () => Math.min(LARGEST, (frame.offsetWidth - 2) / width, (frame.offsetHeight - 2) / height);
    const zoom = (wanted) => {
      scale = Math.min(3, Math.max(fit(), wanted));
      this.svg.setAttribute("width", width * scale);
      this.svg.setAttribute("height", height * scale);
    };
    const readable = () => (fit() >= SMALLEST ? 0 : Math.max(SMALLEST, Math.min(1, (frame.offsetWidth - 18) / width)));
    new ResizeObserver(() => zoom(readable())).observe(frame, { box: "border-box" });
    byId("zoom-in").addEventListener("click", () => zoom(scale * 1.4));
    byId("zoom-out").addEventListener("click", () => zoom(scale / 1.4));
  }

  group(name, kind, [x, y, width, height], act) {
    const group = draw(this.svg, "g", { class: kind, role: "button", tabindex: 0, "aria-label": name });
    draw(group, "title", {}, name);
    draw(group, "rect", { class: "hit", x, y, width, height, rx: 8 });
    const [close, open] = kind === "fault" ? ["apply", "clear"] : ["connect", "disconnect"];
    act ??= () => this.command(group.classList.contains("open") ? close : open, name);
    group.addEventListener("click", act);
    group.addEventListener("keydown", (event) => event.key === "Enter" && act());
    this.elements.set(name, group);
    return group;
  }

  drawIbr(ibr, color, x, y, act) {
    const group = this.group(ibr.name, "ibr", [x - 40, y - 130, 80, 106], act), path = `M${x} ${y - 42}V${y}`;
    group.style.color = color;
    draw(group, "path", { class: "wire", d: path });
    const dots = draw(group, "path", { class: "flow", d: path });
    draw(group, "path", { class: "symbol", d: SYMBOLS.ibr, transform: `translate(${x} ${y - 61})` });
    draw(group, "text", { x, y: y - 116, "font-weight": 600 }, short(ibr.name)).style.fill = color;
    const p = draw(group, "text", { x, y: y - 101 }), q = draw(group, "text", { class: "note", x, y: y - 87 });
    this.flows.push({ dots, p, q, reversed: false, arrow: false });
  }

  drawLine(line, { path, reversed, x, y }) {
    const group = this.group(line.name, "line", [x - 40, y - 32, 80, 74]);
    draw(group, "path", { class: "wire", d: path });
    const dots = draw(group, "path", { class: "flow", d: path });
    if (line.kind) draw(group, "path", { class: "symbol", d: SYMBOLS[line.kind], transform: `translate(${x} ${y})` });
    breaker(group, x, y);
    draw(group, "text", { class: "note", x, y: y - 13 }, short(line.name));
    const p = draw(group, "text", { x, y: y + 22 }), q = draw(group, "text", { class: "note", x, y: y + 36 });
    this.flows.push({ dots, p, q, reversed, arrow: true });
  }

  drawShunt(shunt, x, y) {
    const group = this.group(shunt.name, shunt.kind, [x - 39, y + 12, 78, 110]);
    draw(group, "path", { class: "wire", d: `M${x} ${y}v58` });
    breaker(group, x, y + 32);
    draw(group, "path", { class: "symbol", d: SYMBOLS[shunt.kind], transform: `translate(${x} ${y + 58})` });
    draw(group, "text", { x, y: y + 97 }, short(shunt.name));
    draw(group, "text", { class: "note", x, y: y + 112 }, shunt.rating);
  }

  drawBus(bus) {
    const group = draw(this.svg, "g");
    draw(group, "title", {}, bus.name);
    draw(group, "path", { class: "bar", d: `M${bus.x} ${bus.y}h${bus.width}` });
    const x = bus.x + (bus.above.length ? bus.width / 2 + (SLOT / 2) * (bus.above.length - 1) + 7 : 0);
    draw(group, "text", { class: "note left", x, y: bus.y - 22 }, short(bus.name));
    this.buses.push({ group, volts: draw(group, "text", { class: "note left", x, y: bus.y - 9 }) });
  }

  update(status, readings, chosen) {
    const connected = new Set(status.connected ?? []);
    for (const [name, group] of this.elements) {
      if (status.connected) group.classList.toggle("open", !connected.has(name));
      group.classList.toggle("chosen", name === chosen);
    }
    if (!readings.length) return;
    const largest = Math.max(100, ...this.flows.map((_, n) => Math.abs(readings[FIELDS * n + P])));
    this.flows.forEach(({ dots, p, q, reversed, arrow }, n) => {
      const watts = readings[FIELDS * n + P], back = watts < 0 !== reversed;
      const sign = arrow && watts < 0 ? -1 : 1; // a line's figures follow its arrow
      const power = this.power(sign * watts, "W");
      setText(p, arrow && Math.abs(watts) >= 5 ? (back ? `← ${power}` : `${power} →`) : power);
      setText(q, this.power(sign * readings[FIELDS * n + Q], "var"));
      dots.classList.toggle("back", back);
      const size = Math.abs(watts) < 5 ? 0 : 3 + 4 * Math.sqrt(Math.abs(watts) / largest);
      dots.setAttribute("stroke-width", size.toFixed(1));
    });
    this.buses.forEach(({ group, volts }, n) => {
      const peak = readings[FIELDS * (this.flows.length + n) + VOLTS];
      setText(volts, this.voltage(peak));
      group.classList.toggle("dead", peak < 0.1 * this.scenario.bus_peaks[n]);
    });
  }
}
