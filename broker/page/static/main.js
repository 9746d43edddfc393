// Fetches frames, one at a time and at this browser's own pace, and hands them to the panels.

import { add, byId, fixed, floats, setText } from "./common.js";
import { Diagram, fitsRoomily } from "./diagram.js";
import { FeederDiagram } from "./feeder.js";
import { Nodes } from "./nodes.js";
import { Scope } from "./scope.js";
import { Setpoints } from "./setpoints.js";
import { Trends } from "./trends.js";

const FRAME_MS = 150, RETRY_MS = 1000, FRAME_DEADLINE_MS = 4000, COMMAND_DEADLINE_MS = 65000;
const LISTED_EVENTS = 200;
const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

// The token leaves the address bar, so that it is not on a projector or in a screenshot.
if (location.hash) sessionStorage.setItem("token", location.hash.slice(1));
history.replaceState(null, "", location.pathname);
addEventListener("hashchange", () => location.reload());
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = encodeURIComponent(byId("token").value.trim().split("#").at(-1));
});

async function request(path, body) {
  const response = await fetch(`api/${path}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${sessionStorage.getItem("token") ?? ""}` },
    signal: AbortSignal.timeout(body ? COMMAND_DEADLINE_MS : FRAME_DEADLINE_MS),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

// Returns whether it was carried out.
async function command(action, target = "", details = {}) {
  byId("refusal").hidden = true;
  try {
    await request("command", { action, target, ...details });
    return true;
  } catch (error) {
    if (action === "stop" && !error.status) return; // the broker left before it could answer
    setText(byId("refusal"), `Could not ${action} ${target}: ${error.status ? error.message : "no link"}`);
    byId("refusal").hidden = false;
  }
}

function announce(state, tone, text = "") {
  setText(byId("state"), state);
  byId("state").className = `pill ${tone}`;
  setText(byId("banner"), text);
  Object.assign(byId("banner"), { className: tone, hidden: !text });
  document.body.classList.toggle("running", state === "running");
  setText(byId("pause"), state === "paused" ? "Resume" : "Pause");
  byId("pause").disabled = !["running", "paused"].includes(state);
  byId("stop").disabled = !["running", "paused", "waiting"].includes(state);
  if (state !== "running") setText(byId("speed"), "");
}

function showStatus({ state, outcome, reason, missing, time_s: time }) {
  if (state === "ended") {
    const tone = ["completed", "stopped"].includes(outcome) ? "good" : "bad";
    announce(outcome, tone, `The run has ended at ${fixed(time, 3)} s: ${reason || outcome}.`);
  } else if (state === "waiting") {
    announce(state, "warn", `Waiting for ${missing.slice(0, 10).join(", ") || "the start"}.`);
  } else {
    announce(state, state === "running" ? "good" : "warn");
  }
}

class Page {
  constructor(scenario) {
    Object.assign(this, { scenario, serial: 0, events: [], mark: null });
    document.querySelector("main").hidden = false;
    setText(byId("title"), scenario.title);
    for (const { name } of scenario.ibrs) add(byId("scope-ibr"), "option", name).value = name;
    const choose = (name) => (byId("scope-ibr").value = name);
    this.diagram = new (fitsRoomily(scenario) ? Diagram : FeederDiagram)(scenario, command, choose);
    this.nodes = new Nodes(scenario, command, choose);
    this.setpoints = new Setpoints(command);
    this.scope = new Scope(scenario);
    this.trends = new Trends(scenario);
    byId("pause").addEventListener("click", () => command(byId("pause").textContent.toLowerCase()));
    byId("stop").addEventListener("click", () => command("stop"));
    byId("trend-span").addEventListener("change", () => this.trends.draw(byId("scope-ibr").selectedIndex, true));
  }

  // Returns whether the run goes on.
  async refresh() {
    const { value: ibr, selectedIndex } = byId("scope-ibr"), trigger = byId("scope-trigger").value;
    const frame = await request(`frame?${new URLSearchParams({ after: this.serial, ibr, trigger })}`);
    if (frame.run !== this.scenario.run) location.reload();
    const { status } = frame, readings = floats(frame.flows), ended = status.state === "ended";
    this.serial = frame.serial;
    showStatus(status);
    this.showClock(status);
    for (const event of frame.events) this.logEvent(event);
    for (const trend of frame.trends) this.trends.append(trend);
    this.trends.draw(selectedIndex, ended);
    this.diagram.update(status, readings, ibr);
    this.nodes.update(status, readings, frame.timing, ibr);
    this.setpoints.update(status, ibr);
    if (trigger === byId("scope-trigger").value) this.scope.update(frame.trace, ibr, this.events);
    return !ended;
  }

  showClock({ state, time_s: time }) {
    const { steps, sample_time: sampleTime } = this.scenario, now = performance.now() / 1e3;
    setText(byId("clock"), `${fixed(time, 2)} s${steps ? ` of ${Number((steps * sampleTime).toPrecision(6))}` : ""}`);
    if (state !== "running" || !this.mark) {
      this.mark = state === "running" ? { time, now } : null;
    } else if (now - this.mark.now > 3) {
      setText(byId("speed"), `${((time - this.mark.time) / (now - this.mark.now)).toPrecision(2)} × real time`);
      this.mark = { time, now };
    }
  }

  logEvent(event) {
    const log = byId("event-log"), item = add(log, "li");
    add(item, "span", `${fixed(event.step * this.scenario.sample_time, 3)} s`);
    item.append(`${event.action} ${event.target}`);
    log.prepend(item);
    if (this.events.push(event) > LISTED_EVENTS) {
      this.events.shift();
      log.lastChild.remove();
    }
  }
}

for (let page, going = true; going; await sleep(FRAME_MS)) {
  try {
    page ??= new Page(await request("scenario"));
    going = await page.refresh();
  } catch (error) {
    if (error.status === 401) {
      announce("locked", "warn", sessionStorage.getItem("token") ? "That token is not this run's." : "");
      byId("login").hidden = false;
      document.querySelector("main").hidden = true;
      break;
    }
    console.warn(error);
    announce("no link", "bad", "The link to the broker has dropped. These figures are the last that came; retrying.");
    await sleep(RETRY_MS);
  }
}
