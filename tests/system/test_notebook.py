"""Droopline from a real Jupyter kernel, which talks over Unix sockets."""

import os
import sys
import tempfile
import textwrap

import pytest

jupyter_client = pytest.importorskip("jupyter_client")

LOOP = """
import droopline

SLOPE = 1e-4

class Line:
    def at(self, p):
        return SLOPE * p

class Mine(droopline.OuterLoop):
    def step(self, m):
        if m.step == 3000:
            print("hello from", self.parameters.name)
        return m.omega_set - Line().at(m.p), m.v_set

def go(law, **more):
    return droopline.run(duration=0.1, overrides={"ibr.ibr1.outer_loop": law}, report=False, **more)
"""


@pytest.fixture
def cell(tmp_path):
    """Runs code. Returns what was printed, as "text", and what was displayed, by MIME type."""
    with tempfile.TemporaryDirectory() as short:  # a socket's path has 107 bytes at most
        manager = jupyter_client.KernelManager(
            transport="ipc", ip=f"{short}/kernel", connection_file=f"{short}/kernel.json"
        )
        manager.kernel_spec.argv[0] = sys.executable
        manager.start_kernel(cwd=tmp_path, env=os.environ | {"IPYTHONDIR": short})
        client = manager.client()

        def execute(code):
            shown = {"text": ""}

            def collect(message):
                shown["text"] += message["content"].get("text", "")
                shown.update(message["content"].get("data", {}))

            reply = client.execute_interactive(
                textwrap.dedent(code), timeout=120, output_hook=collect
            )["content"]
            assert reply["status"] == "ok", "\n".join([shown["text"], *reply["traceback"]])
            return shown

        try:
            client.start_channels()
            client.wait_for_ready(60)
            yield execute
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_a_class_from_a_cell_runs_everywhere(cell, spawn):
    cell(LOOP)
    here = cell("here = go(Mine, in_process=True).summary['digest']")
    apart = cell("assert go(Mine).summary['digest'] == here")
    assert "hello from ibr1" in here["text"] and "hello from ibr1" in apart["text"]

    failure = cell("""
        First = Mine
        class Mine(First):
            def step(self, m):
                return 1 / 0  # the line in the cell
        try:
            go(Mine)
        except droopline.RunFailed as error:
            print("caught", error)
    """)
    assert "# the line in the cell" in failure["text"].partition("caught")[2]

    sweep = "droopline.sweep(vary={'ibr.ibr1.outer_loop': [%s]}, duration=0.1, out='s', workers=1)"
    cell(f"""
        table = {sweep % "First, Mine"}
        assert list(table["ibr.ibr1.outer_loop"]) == ["__main__:Mine", "__main__:Mine_2"]
        assert table.digest[0] == here and table.outcome[1] == "failed", table
    """)
    once = sweep % "Mine" + "; print('swept')"
    cell(LOOP + once.replace("out=", "force=True, out="))
    # Another interpreter, in which the class is on other lines of another file.
    spawn("-c", f"\n\n{LOOP}{once}", program=[sys.executable]).ends_with(0, "Resuming: 1 of 1")
    with pytest.raises(AssertionError, match="different sweep"):
        cell(f"SLOPE = 2e-4; {once}")

    assert "Verdict: stable" in cell("droopline.stability(duration=0.5)")["text/plain"]
    tripped = "droopline.run(duration=0.6, in_process=True, report=False, overrides=%r)"
    assert "has not settled" in cell(tripped % {"ibr.*.link_delay": 25e-6})["text"]


def test_a_run_shows_its_results_and_what_a_class_recorded(cell):
    shown = cell("""
        import droopline

        class Mine(droopline.OuterLoop):
            def step(self, m):
                self.record(gain=2.5)
                return m.omega_set - 1e-4 * m.p, m.v_set

        run = droopline.run(duration=0.2, overrides={"ibr.ibr1.outer_loop": Mine}, report=False)
        run
    """)
    assert "<table" in shown["text/html"] and "ibr1" in shown["text/html"]
    cell("assert run['ibr1.gain'][-1] == 2.5 and len(run['ibr1.gain']) == len(run.time)")
    assert "ibr1" in cell("print(run.metrics)")["text"]
    assert "image/png" in cell("run.plot('ibr1.p', 'ibr1.gain')")
