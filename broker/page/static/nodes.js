// The table of nodes: state, readings, latency and misses.

import { FIELDS, HERTZ, P, Q, VOLTS, add, byId, colorOf, fixed, setText } from "./common.js";

function stateOf(name, status) {
  if (status.state === "ended") return ["ended", "muted"];
  if (status.missing.includes(name)) return status.state === "waiting" ? ["awaited", "warn"] : ["lost", "bad"];
  if (status.connected && !status.connected.includes(name)) return ["disconnected", "muted"];
  const { driving, shadow, ready } = status.nodes?.[name] ?? {}, brief = (label) => label.split(" (")[0];
  const words = driving ? `${brief(driving)} in control` : "in control";
  return [shadow ? `${words}, shadow ${ready ? "ready" : "not ready"}` : words, "good"];
}

function duration(microseconds) {
  if (!Number.isFinite(microseconds)) return "–";
  if (microseconds >= 1e6) return `${fixed(microseconds / 1e6, 1)} s`;
  return microseconds >= 1e3 ? `${fixed(microseconds / 1e3, 1)} ms` : `${fixed(microseconds, 0)} µs`;
}

export class Nodes {
  constructor(scenario, command, choose) {
    this.rows = scenario.ibrs.map(({ name }, n) => {
      const row = add(byId("node-rows"), "tr");
      add(row, "td", name).style.color = colorOf(n);
      const [state, ...figures] = Array.from({ length: 9 }, () => add(row, "td"));
      const promote = add(add(row, "td"), "button", "Promote shadow");
      promote.addEventListener("click", () => command("promote", name));
      const force = add(promote.parentNode, "button", "Force");
      Object.assign(force, { className: "danger", title: "Promote it though it has not locked on" });
      force.addEventListener("click", () => command("promote", name, { force: true }));
      row.addEventListener("click", () => choose(name));
      return { name, row, state, figures, promote, force };
    });
  }

  update(status, readings, timing, chosen) {
    this.rows.forEach(({ name, row, state, figures, promote, force }, n) => {
      const read = (field) => readings[FIELDS * n + field], timed = timing[name] ?? {};
      const [words, tone] = stateOf(name, status);
      setText(state, words);
      state.className = tone;
      [
        fixed(read(P) / 1e3, 2), fixed(read(Q) / 1e3, 2), fixed(read(HERTZ), 3), fixed(read(VOLTS), 1),
        ...[timed.p50_us, timed.p99_us, timed.max_us].map(duration), fixed(timed.misses, 0),
      ].forEach((text, column) => setText(figures[column], text));
      promote.hidden = status.state === "ended" || !status.shadowed?.includes(name);
      const { driving, shadow, ready = true } = status.nodes?.[name] ?? {};
      state.title = [driving && `In control: ${driving}`, shadow && `Shadow: ${shadow}`].filter(Boolean).join("\n");
      promote.disabled = !ready;
      force.hidden = promote.hidden || ready;
      row.classList.toggle("chosen", name === chosen);
    });
  }
}
