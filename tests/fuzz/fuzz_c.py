"""Builds and runs the C targets, under AddressSanitizer and UndefinedBehaviorSanitizer."""

import os
import subprocess
from pathlib import Path

import fuzz_seeds as seeds

HERE = Path(__file__).resolve().parent
PROTOCOL, CORE = HERE.parents[1] / "protocol/step_link", HERE.parents[1] / "firmware" / "core"

_LAW = ["built_in", "law", "droop", "parameters", "msgpack"]
TARGETS = {  # what each needs from the firmware, and its seeds
    "link_messages": ([], seeds.STEP_MESSAGES + seeds.FRAMES[:9]),
    "link_plans": ([], seeds.PLAN_MESSAGES),
    "link_stream": ([], seeds.FRAMES),
    "firmware_zmtp": (["zmtp", "msgpack"], seeds.CONNECTIONS),
    "firmware_messages": (["messages", *_LAW], seeds.MESSAGES),
    "firmware_serial": (
        ["serial_frame", "serial_node", *_LAW],
        seeds.SERIAL_LINES + seeds.SERIAL_PAYLOADS,
    ),
}
# Fixed addresses make the coverage, and so a seeded run, repeatable.
_GCC = [
    "gcc", "-g", "-O1", "-no-pie", "-fno-sanitize-recover=all",
    "-fsanitize=address,undefined,float-cast-overflow,bounds-strict",
]  # fmt: skip
_SANITIZERS = {
    "ASAN_OPTIONS": "handle_abort=1:detect_leaks=0:quarantine_size_mb=16",
    "UBSAN_OPTIONS": "abort_on_error=1:print_stacktrace=1",
}


def build(name, folder, headers=PROTOCOL):
    driver, program = folder / "driver.o", folder / name
    subprocess.run([*_GCC, "-c", HERE / "driver.c", "-o", driver], check=True)
    sources = [HERE / f"{name}.c", *(CORE / f"{unit}.c" for unit in TARGETS[name][0])]
    traced = ["-fsanitize-coverage=trace-pc", "-I", headers, "-I", CORE]
    subprocess.run([*_GCC, *traced, *sources, driver, "-lm", "-o", program], check=True)
    return program


def fuzz(name, seed, runs, seconds, finding, headers=PROTOCOL):
    """Builds beside `finding`. Raises AssertionError with the sanitizer's report."""
    inputs = [finding.with_name(f"{name}-seed{n}") for n in range(len(TARGETS[name][1]))]
    for path, data in zip(inputs, TARGETS[name][1], strict=True):
        path.write_bytes(data)
    command = [build(name, finding.parent, headers), seed, runs, seconds, finding, *inputs]
    done = subprocess.run(
        [str(word) for word in command],
        env=os.environ | _SANITIZERS,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
