"""What feeds the live page: meters, oscilloscope, and the HTTP routes."""

import base64
import json
import socket
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PATIENT, paper_case, wait_for

import droopline
from droopline.broker.page.feed import Board
from droopline.plant.live.meter import Meter
from droopline.plant.live.oscilloscope import Oscilloscope, decimate
from droopline.protocol.credentials import load_credential


def test_the_meter_reads_a_known_sinusoid_however_it_is_fed():
    angle = 2 * np.pi * (49.9 * 25e-6 * np.arange(4100)[:, None] - np.arange(3) / 3)
    rows = np.hstack([300 * np.cos(angle), 10 * np.cos(angle - 0.5)]).astype(np.float32)
    rows[2000, :3] *= 1.2
    meter = Meter([(0, 1)], 800, 25e-6, 30.0)
    readings = np.concatenate([meter.feed(part) for part in np.split(rows, [1, 799, 2500])])[:, 0]
    assert len(readings) == 5
    assert np.isnan(readings[0, 2])
    expected = [4500 * np.cos(0.5), 4500 * np.sin(0.5), 49.9, 300, 300, 300]
    assert readings[4] == pytest.approx(expected, rel=2e-5)
    assert readings[2, 5] == pytest.approx(360)


@given(st.integers(1, 3000), st.integers(1, 50), st.integers(0, 2**32))
def test_decimation_keeps_peaks_and_their_order(count, buckets, seed):
    samples = np.random.default_rng(seed).permutation(2 * count).reshape(2, -1).astype(np.float32)
    for whole, kept in zip(samples, decimate(samples, buckets), strict=True):
        assert len(kept) <= 2 * buckets
        assert (kept.min(), kept.max()) == (whole.min(), whole.max())
        assert (kept.argmin() < kept.argmax()) == (whole.argmin() < whole.argmax())


@given(st.integers(0, 900), st.lists(st.integers(0, 1200), max_size=6))
def test_a_capture_starts_one_cycle_before_its_event(step, cuts):
    rows = np.arange(1200, dtype=np.float32)[:, None] + np.arange(20, dtype=np.float32) / 32
    scope = Oscilloscope(2, 100)
    scope.trigger_at(step)
    for part in np.split(rows, sorted(cuts)):
        scope.feed(part)
    first = max(0, step - 100)
    assert scope.capture[0] == step
    assert scope.capture[1][1]["data"] == rows[first : first + 300, 9:18].T.tobytes()
    assert scope.latest(0, aligned=False)["data"] == rows[900:, :9].T.tobytes()


def test_the_board_holds_a_bounded_history():
    board, event = Board(), {"step": 0, "action": "connect", "target": "x"}
    for n in range(2000):
        trend = {"first": 5 * n, "count": 5, "cycle": 800, "data": bytes(360)}
        board.post({"trend": trend, "scope": {}, "events": [event]})
    everything = board.view(0, "ibr1", False)
    assert (len(everything["trends"]), len(everything["events"])) == (720, 200)
    assert [trend["first"] for trend in board.view(1998, "ibr1", False)["trends"]] == [9990, 9995]


def call(url, token, path, body=None):
    request = urllib.request.Request(f"{url}api/{path}", body, {"Authorization": f"Bearer {token}"})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(request, timeout=60) as response:
            return response.status, json.load(response)
    except urllib.error.HTTPError as error:
        return error.code, json.load(error)


@pytest.mark.slow
def test_routes_need_the_token_and_a_dead_browser_costs_no_step(spawn, tmp_path):
    case, options = paper_case(0.3), {"report": False, "overrides": PATIENT}
    page = {"ui_bind": "127.0.0.1:0", "external": ["ibr2"], "bind": "tcp://127.0.0.1:0"}
    with droopline.start(case, out=tmp_path / "run", speed=0.1, **page, **options) as live:
        url, token = live.url.split("#")
        for wrong in "", "é", token[:-1], load_credential(None, "node", "ibr2").token:
            for path, body in ("scenario", None), ("frame?ibr=ibr1", None), ("command", b"{}"):
                assert call(url, wrong, path, body)[0] == 401
        assert call(url, token, "frame?ibr=nobody")[0] == 400
        for body in b"", b"[]", b'{"action": "\\ud800"}', b"[" * 5000:
            assert call(url, token, "command", body)[0] == 400
        assert call(url, token, "command", b'{"action": "pause"}')[0] == 409

        with socket.create_connection(("127.0.0.1", urlsplit(url).port), 60) as never_reads:
            never_reads.sendall(b"GET /chart.js HTTP/1.1\r\nHost: x\r\n\r\n" * 2000)
            spawn("node", "ibr2", "--broker", live.address)
            trace = wait_for(lambda: call(url, token, "frame?ibr=ibr3")[1]["trace"], "a trace")
            run = live.wait(60)
    alone = droopline.run(case, out=tmp_path / "alone", in_process=True, **options)
    assert run.summary["digest"] == alone.summary["digest"]
    shown = np.frombuffer(base64.b64decode(trace["data"]), np.float32).reshape(9, -1)
    recorded = run["ibr3.i_b"][trace["first_step"] :][: trace["span"]]
    assert (shown[4].min(), shown[4].max()) == (recorded.min(), recorded.max())
    assert all(token.encode() not in path.read_bytes() for path in run.folder.iterdir())


def test_the_page_stays_on_loopback_unless_told(spawn):
    spawn("run", "--ui-bind", "0.0.0.0:0").ends_with(2, "plain HTTP.*--trusted-network")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        spawn("run", "--ui-bind", address).ends_with(2, "already in use.*--ui-bind")
