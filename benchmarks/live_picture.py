"""Takes the README's picture of the live page: `python benchmarks/live_picture.py`.

It watches `three_ibr_lan` at the speed of the clock, and switches a load in. The picture is saved
only if the run kept up, so use a quiet machine. It needs Chromium and playwright.
"""

import argparse
import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from playwright.sync_api import expect, sync_playwright

import droopline

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "live-page.png"
LEAST_SPEED = 0.99  # of real time
MOST_LAG_S = 0.1
_PATIENCE_MS = 60_000
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def shortfalls(run: droopline.Run, shown_speed: float, most_missed: float) -> list[str]:
    """How the run failed to keep up, if it did. `most_missed` is in per cent of its samples."""
    summary: Mapping[str, Any] = run.summary
    speed = summary["steps_per_second"] * run.scenario.run.sample_time
    lag, nodes = summary["timing"]["worst_lag_s"], summary["timing"]["nodes"].values()
    missed = 100 * max(node["misses"] for node in nodes) / summary["steps"]
    print(f"{speed:.3f} of real time, worst lag {1e3 * lag:.1f} ms, {missed:.3g} % missed")
    failures = {
        f"it ran at {speed:.3f} of real time": speed < LEAST_SPEED,
        f"the page shows {shown_speed:g} of real time": abs(shown_speed - 1) > 0.015,
        f"it fell {lag:.2f} s behind": lag > MOST_LAG_S,
        f"a node missed {missed:.3g} % of its samples": missed > most_missed,
    }
    return [words for words, failed in failures.items() if failed]


def photograph(live: droopline.LiveRun, chromium: str) -> tuple[bytes, float]:
    """The picture, and the speed that it shows."""
    # The browser inherits this, and so takes only the time that the run leaves.
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 720}, reduced_motion="reduce")
        page.set_default_timeout(_PATIENCE_MS)
        page.goto(str(live.url))
        page.select_option("#scope-ibr", "ibr3")
        page.select_option("#scope-trigger", "event")
        expect(page.locator("#speed")).to_contain_text("real time")
        expect(page.locator("#event-log")).to_contain_text("disconnect load4")
        page.get_by_role("button", name="load4").click()
        expect(page.locator("#event-log li")).to_have_count(3)
        page.wait_for_timeout(1500)  # for the trends to show the new steady state
        # The page's reading scatters by a frame in three seconds, so it gets a few tries.
        with contextlib.suppress(AssertionError):
            expect(page.locator("#speed")).to_contain_text("1.0 ×", timeout=7000)
        speed = float(page.inner_text("#speed").split()[0])
        return page.screenshot(full_page=True), speed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=PICTURE, help="default: the README's picture")
    parser.add_argument("--most-missed", type=float, default=0.1, help="per cent of samples")
    given = parser.parse_args()
    if not (chromium := shutil.which("chromium")):
        sys.exit("this needs chromium on the PATH")
    options: dict[str, Any] = {"duration": "inf", "pace": "soft", "ui_bind": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        droopline.start("three_ibr_lan", out=scratch, report=False, **options) as live,
    ):
        picture, speed = photograph(live, chromium)
        live.stop()
        if failures := shortfalls(live.wait(60), speed, given.most_missed):
            sys.exit(f"not saved, as {', and '.join(failures)}")
    given.out.write_bytes(picture)
    print(f"Saved {given.out}")


if __name__ == "__main__":
    main()
