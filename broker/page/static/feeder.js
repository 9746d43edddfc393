// The one-line diagram of a network too large for the roomy one. A line's name and reactive power
// show when it is pointed at.

import { colorOf, fixed } from "./common.js";
import { Diagram, SYMBOLS, breaker, draw, largePanel } from "./diagram.js";
import { BAR, CELL, SPINE, packFeeder } from "./feeder-layout.js";

// Names in a feeder tend to differ at their ends.
const short = (name, most = 11) => (name.length > most ? `${name.slice(0, most - 6)}…${name.slice(-5)}` : name);
const note = (group, x, y, text = "") => draw(group, "text", { class: "note left", x, y }, text);

export class FeederDiagram extends Diagram {
  build(choose) {
    const { scenario } = this, layout = packFeeder(scenario, largePanel()), { buses, routes } = layout;
    this.svg.classList.add("packed");
    scenario.ibrs.forEach((ibr, n) => this.listIbr(ibr, colorOf(n), buses.get(ibr.bus), () => choose(ibr.name)));
    for (const line of scenario.lines) {
      if (routes.has(line)) this.drawLine(line, routes.get(line));
      else this.listTie(line, buses.get(line.from), buses.get(line.to));
    }
    for (const shunt of scenario.shunts) this.listShunt(shunt, buses.get(shunt.bus));
    for (const bus of buses.values()) this.drawBus(bus);
    return { ...layout, packed: true };
  }

  power(value, unit) {
    const [scaled, prefix] = Math.abs(value) < 999.5e3 ? [value / 1e3, "k"] : [value / 1e6, "M"];
    return `${fixed(scaled, Math.abs(scaled) < 9.95 ? 1 + (prefix === "M") : 0)} ${prefix}${unit}`;
  }

  // An entry in a bus's list, with the wire to it.
  entry(element, kind, bus, act, group = null) {
    const x = bus.x, y = bus.y + bus.offsets.get(element), path = `M${x + 22} ${y}H${x + SPINE}V${bus.y}`;
    const box = { x: x + 5, y: y - 13, width: CELL - 7, height: kind === "ibr" ? 39 : 27 };
    if (group) draw(group, "rect", { class: "hit", ...box, rx: 8 });
    group ??= this.group(element.name, kind, Object.values(box), act);
    draw(group, "path", { class: "wire", d: path });
    return { group, x, y, path };
  }

  listIbr(ibr, color, bus, act) {
    const { group, x, y, path } = this.entry(ibr, "ibr", bus, act), dots = draw(group, "path", { class: "flow", d: path });
    group.style.color = color;
    draw(group, "path", { class: "symbol", d: SYMBOLS.ibr, transform: `translate(${x + 21} ${y}) scale(.48)` });
    draw(group, "text", { class: "left", x: x + 34, y: y - 2 }, short(ibr.name)).style.fill = color;
    const p = draw(group, "text", { class: "left", x: x + 34, y: y + 10 });
    this.flows.push({ dots, p, q: note(group, x + 34, y + 22), reversed: false, arrow: false });
  }

  listShunt(shunt, bus) {
    const { group, x, y } = this.entry(shunt, shunt.kind, bus);
    breaker(group, x + 11, y, 7);
    draw(group, "path", { class: "symbol", d: SYMBOLS[shunt.kind], transform: `translate(${x + 24} ${y - 5}) scale(.6)` });
    draw(group, "text", { class: "left", x: x + 34, y: y - 2 }, short(shunt.name));
    note(group, x + 34, y + 10, short(shunt.rating.split(",")[0]));
  }

  // A line that closes a loop is listed at both of its ends, which a faint curve joins.
  listTie(line, from, to) {
    const one = this.entry(line, "line", from), { group } = one, other = this.entry(line, "line", to, null, group);
    const bow = `M${one.x + 22} ${one.y}C${one.x + 22} ${one.y + 30} ${other.x + 22} ${other.y + 30} ${other.x + 22} ${other.y}`;
    draw(group, "path", { class: "tie", d: bow });
    for (const [{ x, y }, far] of [[one, to], [other, from]]) {
      breaker(group, x + 22, y, 9);
      draw(group, "text", { class: "left", x: x + 34, y: y - 2 }, `to ${short(far.name, 8)}`);
    }
    const dots = draw(group, "path", { class: "flow", d: one.path }), p = note(group, one.x + 34, one.y + 10);
    this.flows.push({ dots, p, q: this.tip(group), reversed: true, arrow: false });
  }

  drawLine(line, { path, reversed, x, y }) {
    const group = this.group(line.name, "line", [x - 28, y - 22, 56, 30]);
    draw(group, "path", { class: "wire", d: path });
    const dots = draw(group, "path", { class: "flow", d: path });
    if (line.kind) draw(group, "path", { class: "symbol", d: SYMBOLS[line.kind], transform: `translate(${x + 2} ${y}) scale(.8)` });
    breaker(group, x + 6, y, 9);
    const p = draw(group, "text", { class: "carried", x: x + 1, y: y - 8 });
    this.flows.push({ dots, p, q: this.tip(group), reversed, arrow: true });
  }

  // Room for a reading after the name that shows on pointing.
  tip(group) {
    const title = group.querySelector("title");
    title.append(": ");
    return title.appendChild(document.createTextNode(""));
  }

  drawBus(bus) {
    const group = draw(this.svg, "g");
    draw(group, "title", {}, bus.name);
    draw(group, "path", { class: "bar", d: `M${bus.x} ${bus.y}h${BAR}` });
    draw(group, "text", { class: "left", x: bus.x, y: bus.y - 20, "font-weight": 600 }, short(bus.name, 14));
    this.buses.push({ group, volts: note(group, bus.x, bus.y - 8) });
  }

  voltage(peak) {
    return peak < 999.5 ? `${fixed(peak, 0)} V` : `${fixed(peak / 1e3, 1)} kV`;
  }
}
