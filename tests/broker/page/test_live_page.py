"""The live page in headless Chromium."""

import base64
import itertools
import re
import shutil
import struct
import sys

import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright
from support import PATIENT, ROOT, paper_case, require_tools, wait_for

import droopline
from droopline.broker.page.feed import describe
from droopline.protocol.credentials import load_credential
from droopline.scenario import load_scenario

expect.set_options(timeout=60_000)
SLOWLY = {"ui_bind": "127.0.0.1:0", "speed": 0.25, "report": False, "overrides": PATIENT}


@pytest.fixture(scope="module")
def browser():
    require_tools("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        page, errors, requests = context.new_page(), [], []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert not errors
    assert all(url.startswith("http://127.0.0.1:") for url in requests)


def picture(page, chart):
    return page.locator(f"{chart} canvas").first.evaluate("canvas => canvas.toDataURL()")


@pytest.mark.slow
def test_watching_and_steering(page, spawn, tmp_path):
    case = paper_case("inf")
    case["ibr_defaults"]["current_limit"] = 30
    case["fault"] = [{"name": "short", "bus": "bus2", "resistance": 30}]
    with droopline.start(case, out=tmp_path / "run", **SLOWLY) as live:
        page.goto(live.url)
        hertz = page.locator("#node-rows tr").first.locator("td").nth(4)
        expect(hertz).to_have_text("49.984")
        assert "#" not in page.url
        for chart in "#scope-i", "#trend-charts":
            before = picture(page, chart)
            wait_for(lambda c=chart, b=before: picture(page, c) != b, f"{chart} to move")

        page.select_option("#scope-trigger", "event")
        expect(page.locator("#trigger-note")).to_have_text("waiting for an event")
        page.get_by_role("button", name="load4").click()
        expect(hertz).to_have_text("49.978")
        expect(page.locator("#trigger-note")).to_contain_text("connect load4 at")
        expect(page.get_by_role("button", name="line2")).to_contain_text(re.compile(r"2\.\d+ kW →"))

        for action in "apply", "clear":
            page.get_by_role("button", name="short").click()
            expect(page.locator("#event-log")).to_contain_text(f"{action} short")
            expect(page.locator(".fault.open")).to_have_count(int(action == "clear"))
        spawn("node", "ibr2", "--shadow", "--broker", live.address)
        page.get_by_role("button", name="Promote shadow").click()
        expect(page.locator("#event-log")).to_contain_text("promote ibr2")
        expect(page.locator("#node-rows")).to_contain_text("node 2 in control, shadow ready")
        page.get_by_label("Frequency set-point").fill("50 kW")
        page.get_by_role("button", name="Set", exact=True).click()
        expect(page.locator("#refusal")).to_contain_text("Could not set ibr2: frequency_setpoint")
        page.get_by_label("Frequency set-point").fill("50.03")
        page.get_by_role("button", name="Set", exact=True).click()
        expect(hertz).to_have_text("49.988")  # a third of the change, as three share it
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        page.get_by_role("button", name="Disconnect").click()
        expect(page.locator("#node-rows")).to_contain_text("disconnected")
        page.get_by_role("button", name="Pause").click()
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#state")).to_have_text("running")
        page.get_by_role("button", name="Stop").click()
        expect(page.locator("#state")).to_have_text("stopped")
        run = live.wait(60)
    assert run.summary["status"] == "stopped"
    done = [event["action"] for event in run.summary["events"]]
    assert done == ["connect", "apply", "clear", "promote", "set", "disconnect"]
    spawn("replay", run.folder).ends_with(0, "matches")


def test_it_says_how_the_run_ended(page, spawn):
    options = ["--ui-bind", "127.0.0.1:0", "--duration", "inf", "--speed", "0.05", "--no-report"]
    launcher = spawn("run", *options, "--set", "run.node_timeout=20")
    page.goto(launcher.expect(r"live page: (\S+)")[1])
    expect(page.locator("#state")).to_have_text("running")
    launcher.role("node", "ibr3").kill()
    expect(page.locator("#banner")).to_contain_text(re.compile("has ended.*ibr3 closed"))
    expect(page.get_by_role("button", name="Stop")).to_be_disabled()
    launcher.ends_with(3)


def test_names_stay_text_and_a_dropped_link_is_shown(page, spawn, tmp_path):
    hostile = "<img src=x onerror=alert(1)> & é"
    case = paper_case(1) | {"title": hostile}
    case["ibr"][0]["name"] = hostile
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
    broker = spawn("broker", "case.toml", "--bind", "tcp://127.0.0.1:0", "--ui-bind", "127.0.0.1:0")
    url = broker.expect(r"live page: (\S+)")[1]
    assert "#" not in url
    page.goto(url)
    for token in "guess", load_credential(None, "operator").token:
        page.get_by_label("This run's token").fill(token)
        page.get_by_role("button", name="Open").click()
        expect(page.locator("#banner")).to_contain_text(
            "not this run's" if token == "guess" else f"Waiting for {hostile}"
        )
    expect(page.locator("#title")).to_have_text(hostile)
    expect(page.locator("#node-rows td").first).to_have_text(hostile)
    expect(page.locator("img")).to_have_count(1)
    broker.kill()
    expect(page.locator("#banner")).to_contain_text("link to the broker has dropped")


def test_another_site_cannot_send_commands(page, spawn, tmp_path):
    site = spawn("-um", "http.server", "--bind", "127.0.0.1", "0", program=[sys.executable])
    with droopline.start(paper_case("inf"), out=tmp_path / "run", **SLOWLY) as live:
        page.goto(live.url)
        expect(page.locator("#state")).to_have_text("running")
        page.goto(site.expect(r"\((http://\S+/)\)")[1])
        url, token = live.url.split("#")
        attempts = """async ([url, token]) => {
            const order = {method: "POST", body: '{"action": "connect", "target": "load4"}'};
            await fetch(url, {...order, mode: "no-cors", credentials: "include"});
            const headers = {Authorization: `Bearer ${token}`};
            return fetch(url, {...order, headers}).then(() => "sent", () => "refused");
        }"""
        assert page.evaluate(attempts, [f"{url}api/command", token]) == "refused"
        live.stop()
        assert live.wait(60).summary["events"] == []


@pytest.mark.slow
def test_islanding_and_reclosing_a_source_behind_a_transformer(page, tmp_path):
    case = paper_case("inf")
    waits = {"opening": "current_zero", "sync_slip": 1}
    case["ibr_defaults"]["trip_current"] = "inf"  # the angle depends on how soon the click comes
    case["source"] = [{"name": "mains", "bus": "mv", "resistance": 800, "inductance": 4} | waits]
    windings = {"from": "mv", "to": "bus1", "from_voltage": 11e3, "to_voltage": 381}
    case["transformer"] = [{"name": "step", "inductance": 1e-3, "phase_shift": 30, **windings}]
    with droopline.start(case, out=tmp_path / "run", **SLOWLY) as live:
        page.goto(live.url)
        expect(page.get_by_role("button", name="step")).to_contain_text(re.compile(r"\d\.\d+ kW"))
        expect(page.locator(".line .symbol, .source .symbol")).to_have_count(2)
        for opened in 1, 0:
            page.get_by_role("button", name="mains").click()
            expect(page.locator(".source.open")).to_have_count(opened)
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        page.get_by_role("button", name="Stop").click()
        run = live.wait(60)
    assert [event["action"] for event in run.summary["events"]] == ["disconnect", "connect"]


def ladder(rungs):
    """A long chain of buses, with some lines that close meshes."""
    case = paper_case(1)
    ends = [(n, n + 1) for n in range(3, 40)] + [(n, n + 5) for n in range(4, 4 + 6 * rungs, 6)]
    case["line"] += [
        case["line"][0] | {"name": f"l{a}_{b}", "from": f"bus{a}", "to": f"bus{b}"} for a, b in ends
    ]
    return case


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cigre_lv", "cigre_lv_grid", ladder(0), ladder(5)])
def test_a_feeder_fits_a_small_screen_and_can_be_read(page, case):
    scenario = describe(load_scenario(case))
    count = sum(len(scenario[kind]) for kind in ("ibrs", "lines", "buses"))
    flows = base64.b64encode(struct.pack("6f", -123e3, -45e3, 50, 311, 0, 0) * count).decode()
    status = {"state": "paused", "time_s": 1, "nodes": {}, "missing": []}
    frame = {
        "serial": 1,
        "status": status,
        "flows": flows,
        "events": [],
        "trends": [],
        "timing": {},
    }
    static = ROOT / "broker" / "page" / "static"
    page.route("**/*", lambda r: r.fulfill(path=static / r.request.url.split("/")[-1]))
    page.route("**/api/scenario", lambda route: route.fulfill(json=scenario))
    page.route("**/api/frame?*", lambda route: route.fulfill(json=frame))
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto("http://127.0.0.1:8570/index.html")
    expect(page.locator("#diagram")).to_contain_text("311 V")
    expect(page.locator("#diagram [role=button]")).to_have_count(
        sum(len(scenario[kind]) for kind in ("ibrs", "lines", "shunts"))
    )
    texts = page.locator("#diagram text").evaluate_all(
        """texts => texts.map(text => ({
            ...text.getBoundingClientRect().toJSON(), words: text.textContent,
            size: parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a}))"""
    )
    assert min(text["size"] for text in texts) >= 10.5
    assert all(t["left"] > 0 and t["right"] < 1280 and t["bottom"] < 720 for t in texts)
    for one, other in itertools.combinations(texts, 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
        assert across <= 0 or down < 4, (one, other)  # a text's box is taller than its letters
