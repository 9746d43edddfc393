// The form that changes the chosen IBR's set-points, and connects or disconnects it.

import { byId, setText } from "./common.js";

export class Setpoints {
  constructor(command) {
    const form = byId("setpoints");
    this.inputs = [...form.querySelectorAll("input")];
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      const given = this.inputs.filter((input) => input.value.trim());
      const setpoints = Object.fromEntries(given.map((input) => [input.name, input.value]));
      if (await command("set", this.ibr, { setpoints })) form.reset();
    });
    byId("ibr-breaker").addEventListener("click", () => command(this.connected ? "disconnect" : "connect", this.ibr));
  }

  update(status, ibr) {
    if (ibr !== this.ibr) byId("setpoints").reset();
    Object.assign(this, { ibr, connected: status.connected?.includes(ibr) });
    const now = status.setpoints?.[ibr];
    for (const input of this.inputs) input.placeholder = now ? Number(now[input.name].toPrecision(7)) : "";
    setText(byId("setpoints-of"), ibr);
    setText(byId("ibr-breaker"), this.connected ? "Disconnect" : "Connect");
    byId("setpoints").firstElementChild.disabled = !["running", "paused"].includes(status.state);
  }
}
