"""Flash, RAM and work per step of the Cortex-M4F image: `make -C firmware footprint`.

The image runs unchanged in qemu, one instruction at a time, on samples of the three-IBR case.
"""

import argparse
import contextlib
import re
import socket
import statistics
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgpack

import droopline
from droopline.controllers.board.bridge import VERSION
from droopline.controllers.board.frames import Deframer, enframe
from droopline.controllers.board.line import Kind
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

CLOCK_HZ, BUDGET_S = 168e6, 25e-6
DURATION_S, EVERY = 0.04, 8  # the black start and one whole cycle, at every eighth sample
PATIENCE_S = 150

# Cycles by mnemonic, on the slow side for a Cortex-M4F with no flash wait states; else 1.
CYCLES = {
    r"vdiv|vsqrt": 14,
    r"[su]div": 12,
    r"vfn?m[as]|vn?ml[as]|ldrd|strd": 3,
    r"v?ldr|v?str|ml[as]|tb[bh]": 2,
}
TAKEN_BRANCH = 3  # more, to refill the pipeline


@dataclass
class Work:
    instructions: int = 0
    cycles: int = 0


def output_of(*command: object) -> str:
    return subprocess.check_output([str(word) for word in command], text=True)


def requests(scratch: Path) -> list[bytes]:
    scenario = load_scenario(None)
    ibr = scenario.ibrs[1]
    run = droopline.run(duration=DURATION_S, in_process=True, out=scratch / "run", report=False)
    columns = [run[f"{ibr.name}.{kind}_{phase}"] for kind in ("v", "i", "io") for phase in "abc"]
    frames = [bytes([Kind.CONFIGURE, 0, VERSION]) + msgpack.packb(node_parameters(scenario, ibr))]
    for step in range(0, len(columns[0]), EVERY):
        values = [*(column[step] for column in columns), ibr.dc_voltage]
        frames.append(struct.pack("<BBQ10f", Kind.MEASURE, step % 256, step, *values))
    return [enframe(frame) for frame in frames]


def emulate(image: Path, scratch: Path, frames: list[bytes], stack: range) -> bytes:
    """Leaves the trace in `scratch`, and returns the stack's memory."""
    with contextlib.ExitStack() as cleanup:
        uart, theirs = map(cleanup.enter_context, socket.socketpair())
        flags = output_of("qemu-system-arm", "-help")
        stepwise = "-accel tcg,one-insn-per-tb=on" if "one-insn-per-tb" in flags else "-singlestep"
        command = (
            f"qemu-system-arm -M mps2-an386 -display none -monitor stdio {stepwise} -d exec,nochain"
            f" -D trace -chardev socket,id=uart,fd={theirs.fileno()} -serial chardev:uart -kernel"
        )
        qemu = subprocess.Popen(
            [*command.split(), image.resolve()],
            cwd=scratch,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
        )
        cleanup.enter_context(qemu)
        cleanup.callback(qemu.kill)
        theirs.close()
        uart.settimeout(PATIENCE_S)
        deframer, deadline = Deframer(), time.monotonic() + PATIENCE_S
        for frame in frames:
            uart.sendall(frame)
            while not (replies := deframer.feed(data := uart.recv(256))):
                if not data or time.monotonic() > deadline:
                    raise SystemExit("the image does not answer")
            if replies[0][0] not in (Kind.ACCEPTED, Kind.DECISION):
                raise SystemExit(f"the image answered {replies[0]!r}")
        qemu.communicate(f'pmemsave {stack.start} {len(stack)} "stack"\nquit\n'.encode(), 30)
    return (scratch / "stack").read_bytes()


def instruction_table(listing: str) -> dict[int, tuple[int, int]]:
    """The size and the cycles of the instruction at each address."""
    table = {}
    for address, code, mnemonic, operands in re.findall(
        r"^ *(\w+):\t([0-9a-f ]+)\t(\S+)(.*)", listing, re.MULTILINE
    ):
        cycles = next((n for kind, n in CYCLES.items() if re.match(kind, mnemonic)), 1)
        if re.match(r"v?(push|pop|ldm|stm)", mnemonic):
            cycles += words_in(operands[operands.index("{") :])
        table[int(address, 16)] = len(code.replace(" ", "")) // 2, cycles
    return table


def words_in(registers: str) -> int:
    """Of a list such as {r4, r5, lr} or {d8-d13}."""
    spans = re.findall(r"([a-z]+)(\d*)(?:-[a-z](\d+))?", registers.partition("}")[0])
    return sum(
        (int(last) - int(first) + 1 if last else 1) * (2 if bank == "d" else 1)
        for bank, first, last in spans
    )


def steps_in(trace: Path, table: dict[int, tuple[int, int]]) -> Iterator[tuple[Work, Work]]:
    """The work of the law, and of all else but the port, from one reply to the next."""
    law, framing, caller, previous, following = Work(), Work(), "", "", 0
    with trace.open() as lines:
        for line in lines:
            if not line.startswith("Trace"):
                continue
            address, function = int(line.split("/")[1], 16), line.rsplit(None, 1)[1]
            if function == "law_decide" and not caller:
                caller = previous
            elif function == caller:
                caller = ""
            elif function == "port_write" != previous:
                if law.instructions:
                    yield law, framing
                law, framing = Work(), Work()
            size, cycles = table[address]
            if not function.startswith("port_"):
                work = law if caller else framing
                work.instructions += 1
                work.cycles += cycles + TAKEN_BRANCH * (address != following)
            previous, following = function, address + size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path)
    parser.add_argument("--tools", default="arm-none-eabi-", help="the toolchain's prefix")
    given = parser.parse_args()
    image, tools = given.image, given.tools
    text, data, zeroed = map(int, output_of(f"{tools}size", image).splitlines()[1].split()[:3])
    symbols = dict(line.split()[::-2] for line in output_of(f"{tools}nm", image).splitlines())
    stack = range(int(symbols["stack_bottom"], 16), int(symbols["stack_top"], 16))
    table = instruction_table(output_of(f"{tools}objdump", "-d", image))
    with tempfile.TemporaryDirectory() as folder:
        frames = requests(Path(folder))
        stack_used = len(emulate(image, Path(folder), frames, stack).lstrip(b"\0"))
        laws, framings = zip(*steps_in(Path(folder, "trace"), table), strict=True)

    print(f"flash    {text + data} bytes")
    print(f"RAM      {data + zeroed} bytes, with a stack of {len(stack)} ({stack_used} used)")
    for title, works in ("law", laws), ("framing", framings):
        counts, cycles = [w.instructions for w in works], max(w.cycles for w in works)
        print(
            f"{title:<9}{statistics.mean(counts):.0f} instructions a step, {max(counts)} at most;"
            f" an estimated {cycles} cycles, {cycles / CLOCK_HZ * 1e6:.1f} µs"
        )
    print(
        f"budget   {BUDGET_S * CLOCK_HZ:.0f} cycles: {BUDGET_S * 1e6:g} µs at"
        f" {CLOCK_HZ / 1e6:g} MHz; {len(laws)} steps were traced"
    )


if __name__ == "__main__":
    main()
