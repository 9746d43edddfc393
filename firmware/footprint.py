"""Flash, RAM and work per exchange of the Cortex-M4F images: `make -C firmware footprint`.

They run unchanged in qemu, one instruction at a time, as a node of the bundled cases.
"""

import argparse
import contextlib
import re
import socket
import statistics
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator import free_ports, qemu_arguments

import droopline
from droopline.controllers.board.bridge import serial_law
from droopline.controllers.board.frames import enframe
from droopline.protocol.messages import Reply
from droopline.protocol.step_link.law import PythonLaw
from droopline.scenario import load_scenario
from droopline.scenario.model import Scenario
from droopline.scenario.parameters import node_parameters
from droopline.studies.in_process import LocalRun

CLOCK_HZ = 168e6
EXCHANGES = 100  # with plans, a whole cycle
PATIENCE_S = 150
BITS_PER_BYTE = 10
# Some plans are lost, as that takes the law's longest path.
OVERRIDES = {"run.node_timeout": PATIENCE_S, "ibr.ibr2.link_outages": [[0.001, 0.001]]}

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


@contextlib.contextmanager
def traced(arguments: list[str], scratch: Path, stack: range) -> Iterator[None]:
    """Runs qemu, and leaves the files `trace` and `stack` in `scratch`."""
    flags = output_of("qemu-system-arm", "-help")
    stepwise = "-accel tcg,one-insn-per-tb=on" if "one-insn-per-tb" in flags else "-singlestep"
    command = f"qemu-system-arm -monitor stdio {stepwise} -d exec,nochain -D trace".split()
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    inherited = [int(fd) for fd in re.findall(r",fd=(\d+)", " ".join(arguments))]
    with subprocess.Popen([*command, *arguments], cwd=scratch, pass_fds=inherited, **pipes) as qemu:
        try:
            yield
            qemu.communicate(f'pmemsave {stack.start} {len(stack)} "stack"\nquit\n'.encode(), 30)
        finally:
            qemu.kill()


def bits_of(reply: Reply, instead: list[int]) -> int:
    """Of a measurement and its answer on a serial line."""
    sizes = 2 + 48 + 2 * len(instead), 3 if isinstance(reply, int) else 4 + 2 * len(reply[1])
    return BITS_PER_BYTE * sum(len(enframe(bytes(size))) for size in sizes)


def over_uart(image: Path, scenario: Scenario, scratch: Path, stack: range) -> int:
    """Returns the bits of the longest exchange."""
    bits = []

    def decide(step: int, values: list[float], shadow: bool, applied: int, instead: list[int]):
        reply = law.decide(step, values, shadow, applied, instead if law.plans else [])
        bits.append(bits_of(reply, instead if law.plans else []))
        return reply

    with socket.create_server(("127.0.0.1", 0)) as uart:
        arguments = (
            f"-M mps2-an386 -display none -serial chardev:uart -echr 256 -chardev socket,id=uart,"
            f"fd={uart.fileno()},server=on,wait=off,nodelay=on,mux=on -kernel"
        )
        with traced([*arguments.split(), str(image.resolve())], scratch, stack):
            # At so low a rate the gateway waits long, and repeats nothing.
            port = f"socket://127.0.0.1:{uart.getsockname()[1]}"
            law = serial_law(port, 1200, node_parameters(scenario, scenario.ibrs[1]))
            LocalRun(scenario, scratch, laws={"ibr2": PythonLaw(decide, plans=True)}).step_through()
    return max(bits)


def over_ethernet(image: Path, settings: Mapping[str, Any], scratch: Path, stack: range) -> None:
    broker, plant = free_ports()
    ports = {"bind": f"127.0.0.1:{broker}", "plant_bind": f"127.0.0.1:{plant}"}
    where = {"external": ["ibr2"], "out": scratch / "run", "report": False}
    with (
        droopline.start("three_ibr_lan", overrides=settings, **ports, **where) as live,
        traced([*qemu_arguments(image, broker, plant), "-serial", "null"], scratch, stack),
    ):
        live.wait(PATIENCE_S)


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


def exchanges_in(
    trace: Path, table: dict[int, tuple[int, int]], uart: bool
) -> Iterator[tuple[Work, Work]]:
    """The work of the law, and of all else but a UART's driver, from one decision to the next."""
    law, link, caller, previous, following = Work(), Work(), "", "", 0
    with trace.open() as lines:
        for line in lines:
            if not line.startswith("Trace"):
                continue
            address, function = int(line.split("/")[1], 16), line.rsplit(None, 1)[1]
            if function == "controller_decide" and not caller:
                if law.instructions:
                    yield law, link
                law, link, caller = Work(), Work(), previous
            elif function == caller:
                caller = ""
            size, cycles = table[address]
            if not (uart and function.startswith("port_")):
                work = law if caller else link
                work.instructions += 1
                work.cycles += cycles + TAKEN_BRANCH * (address != following)
            previous, following = function, address + size


def report(image: Path, tools: str, case: str, uart: bool) -> None:
    text, data, zeroed = map(int, output_of(f"{tools}size", image).splitlines()[1].split()[:3])
    symbols = dict(line.split()[::-2] for line in output_of(f"{tools}nm", image).splitlines())
    stack = range(int(symbols["stack_bottom"], 16), int(symbols["stack_top"], 16))
    table = instruction_table(output_of(f"{tools}objdump", "-d", image))
    period = load_scenario(case).ibrs[1].control_period
    settings = OVERRIDES | {"run.duration": EXCHANGES * period}
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if uart:
            bits = over_uart(image, load_scenario(case, settings), scratch, stack)
        else:
            over_ethernet(image, settings, scratch, stack)
        stack_used = len((scratch / "stack").read_bytes().lstrip(b"\0"))
        exchanges = list(exchanges_in(scratch / "trace", table, uart))

    print(f"{case} over {'a UART' if uart else 'Ethernet'}, {len(exchanges)} exchanges")
    print(f"flash    {text + data} bytes")
    print(f"RAM      {data + zeroed} bytes, with a stack of {len(stack)} ({stack_used} used)")
    laws, links = zip(*exchanges, strict=True)
    both = [Work(a.instructions + b.instructions, a.cycles + b.cycles) for a, b in exchanges]
    for title, works in ("law", laws), ("link", links), ("both", both):
        counts, cycles = [w.instructions for w in works], max(w.cycles for w in works)
        print(
            f"{title:<9}{statistics.mean(counts):.0f} instructions, {max(counts)} at most;"
            f" an estimated {cycles} cycles, {cycles / CLOCK_HZ * 1e6:.1f} µs,"
            f" {cycles / CLOCK_HZ / period:.0%} of the period"
        )
    # Frames that only acknowledge, and lwIP's timers, depend on how this machine was scheduled.
    usual = statistics.quantiles([work.cycles for work in both], n=10)[-1]
    print(f"usual    {usual:.0f} cycles are enough for nine exchanges in ten")
    print(f"period   {period * CLOCK_HZ:.0f} cycles: {period * 1e6:g} µs at {CLOCK_HZ / 1e6:g} MHz")
    if uart:
        # The gateway has one request out at a time, and the line is idle while the board works.
        left = period - max(work.cycles for work in both) / CLOCK_HZ
        needed = f"{bits / left / 1e6:.1f} Mbaud with the board's work" if left > 0 else "never"
        print(f"line     {bits} bits; real time at {bits / period / 1e6:.1f} Mbaud alone, {needed}")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uart_image", type=Path)
    parser.add_argument("ethernet_image", type=Path)
    parser.add_argument("--tools", default="arm-none-eabi-", help="the toolchain's prefix")
    given = parser.parse_args()
    report(given.uart_image, given.tools, "three_ibr", uart=True)
    report(given.uart_image, given.tools, "three_ibr_lan", uart=True)
    report(given.ethernet_image, given.tools, "three_ibr_lan", uart=False)


if __name__ == "__main__":
    main()
