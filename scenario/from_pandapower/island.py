"""The part of a pandapower network that lines and switches join to the chosen buses."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from droopline.scenario.from_pandapower.json_tables import Network, Record
from droopline.scenario.graph import reachable, roots
from droopline.scenario.problems import listed, shown, suggestion
from droopline.scenario.values import clean_name

ROUNDING = 1e-5  # values this close, relatively, are one value; some may have been float32


class Names:
    """Hands out valid names, each once."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def claim(self, wanted: str) -> str:
        wanted = clean_name(wanted.strip("\u200c\u200d")[:90] or "unnamed")
        name = wanted
        while name in self._uses:
            self._uses[wanted] += 1
            name = f"{wanted} ({self._uses[wanted]})"
        self._uses[name] = 1
        return name


class Notes:
    """What was left out or changed, by cause."""

    def __init__(self) -> None:
        self._labels: dict[str, list[str]] = defaultdict(list)

    def add(self, label: str, cause: str) -> None:
        self._labels[cause].append(label)

    def lines(self, most: int) -> list[str]:
        return [f"{cause}: {listed(labels, most)}" for cause, labels in self._labels.items()]


class Island:
    def __init__(
        self, network: Network, chosen: Sequence[str], notes: Notes, include: Collection[str]
    ) -> None:
        self.network, self.include = network, include
        self._buses = {bus.index: bus for bus in network.rows("bus") if bus.in_service}
        self.sources = [self._find(text, notes) for text in chosen]
        levels = {bus.number("vn_kv"): bus.label for bus in self.sources}
        self.line_voltage = 1e3 * next(iter(levels))
        if "trafo" not in include and not all(map(self._at_level, self.sources)):
            raise ValueError(
                "the IBRs must be at one voltage level, without --include trafo: "
                + ", ".join(f"{label} is at {kv:g} kV" for kv, label in levels.items())
            )
        if self.line_voltage <= 0 or network.frequency <= 0:
            raise ValueError("vn_kv and f_hz must be above 0")
        others = {i: bus for i, bus in self._buses.items() if not self._at_level(bus)}
        self._levels = [self.line_voltage]
        if "trafo" in include:
            others = {}
        self._buses = {i: bus for i, bus in self._buses.items() if i not in others}
        self._opened = {
            ("line" if switch.cells["et"] == "l" else "trafo", switch.number("element"))
            for switch in network.rows("switch")
            if switch.cells.get("et") in ("l", "t") and not switch.cells.get("closed")
        }

        branches = [row for table in ("line", "impedance") for row in network.rows(table)]
        branches += [row for row in network.rows("switch") if row.cells.get("et") == "b"]
        crossing = [ends(row) for row in branches if any(end in others for end in ends(row))]
        branches = [row for row in branches if all(end in self._buses for end in ends(row))]
        if "trafo" in include:
            branches = [row for row in branches if self._within_level(row, notes)]
            branches += [r for r in network.rows("trafo") if self._buses.keys() >= {*ends(r)}]
        # An open switch without impedance cannot be a line, so it bounds the island.
        self.branches = [row for row in branches if self.closed(row) or not is_ideal(row)]
        feeding = [bus.index for bus in self.sources]
        inside = reachable(feeding, map(ends, self.branches))
        self.branches = [row for row in self.branches if ends(row)[0] in inside]
        closed = [ends(row) for row in self.branches if self.closed(row)]
        self.live = reachable(feeding, closed)
        if reachable(feeding[:1], closed) != self.live:
            notes.add(
                listed([bus.label for bus in self.sources]),
                "no closed lines join these, so they run as separate islands",
            )
        for pair in crossing:
            for near, far in pair, pair[::-1]:
                if near in inside:
                    label = f"{others[far].label} at {others[far].number('vn_kv'):g} kV"
                    notes.add(label, "left out with all beyond, as its vn_kv is not the IBRs'")
        for index, bus in self._buses.items():
            if index in inside and index not in self.live:
                notes.add(bus.label, "kept, but dead until an open line is connected")
        self.bus_names = self._name_buses([i for i in self._buses if i in inside], notes)

    def closed(self, branch: Record) -> bool:
        if branch.table == "switch":
            return bool(branch.cells.get("closed"))
        return branch.in_service and (branch.table, branch.index) not in self._opened

    def rows(self, table: str) -> list[Record]:
        """A table's elements that are on a bus of the island."""
        return [row for row in self.network.rows(table) if row.number("bus") in self.bus_names]

    def volts(self, index: float) -> float:
        """A bus's rated voltage from line to line; those that differ by rounding are one."""
        if (own := 1e3 * self._buses[index].number("vn_kv")) <= 0:
            raise ValueError(f"{self._buses[index].label}: vn_kv must be above 0")
        for level in self._levels:
            if math.isclose(own, level, rel_tol=ROUNDING):
                return level
        self._levels.append(own)
        return own

    def _within_level(self, branch: Record, notes: Notes) -> bool:
        one, other = map(self.volts, ends(branch))
        if one != other:
            notes.add(branch.label, "left out, as its ends differ in vn_kv")
        return one == other

    def _at_level(self, bus: Record) -> bool:
        return math.isclose(1e3 * bus.number("vn_kv"), self.line_voltage, rel_tol=ROUNDING)

    def _find(self, text: str, notes: Notes) -> Record:
        buses = self.network.rows("bus")
        named = [bus for bus in buses if bus.name == " ".join(text.split())]
        numbered = [bus for bus in buses if str(bus.index) == text.strip()]
        if len(named) > 1 and not numbered:
            indices = listed([shown(bus.index) for bus in named], most=8)
            raise ValueError(f"several buses are named {shown(text)}; give an index: {indices}")
        if not named and not numbered:
            names = [bus.name for bus in buses if bus.name]
            tails = [name for name in names if name.casefold().split()[-1] == text.casefold()]
            hint = suggestion(tails[0] if tails else text, names)
            raise ValueError(f"no bus has the name or index {shown(text)}{hint}")
        bus = named[0] if len(named) == 1 else numbered[0]
        if numbered and numbered[0] is not bus:
            notes.add(shown(text), "taken as a bus's name, though another bus has it as its index")
        if not bus.in_service:
            raise ValueError(f"{bus.label} is out of service")
        return bus

    def _name_buses(self, indices: list[float], notes: Notes) -> dict[float, str]:
        """Buses joined without impedance are one bus, with the first one's name."""
        ties = [ends(row) for row in self.branches if is_ideal(row)]
        root_of = roots(indices, ties)
        names = Names()
        found: dict[float, str] = {}
        for index in indices:
            bus = self._buses[index]
            if root_of[index] != index:
                found[index] = found[root_of[index]]
                label = f"{bus.label} into {found[index]!r}"
                notes.add(label, "merged, being joined without impedance")
            else:
                found[index] = names.claim(bus.name or f"bus{index}")
        return found


def ends(branch: Record) -> tuple[float, float]:
    columns = {"switch": ("bus", "element"), "trafo": ("hv_bus", "lv_bus")}
    one, other = columns.get(branch.table, ("from_bus", "to_bus"))
    return branch.number(one), branch.number(other)


def is_ideal(branch: Record) -> bool:
    if branch.table == "trafo":
        return False
    if branch.table == "switch":
        return branch.number("z_ohm", 0.0) <= 0
    if branch.table == "line":
        per_km = branch.number("r_ohm_per_km"), branch.number("x_ohm_per_km")
        return not branch.number("length_km") or not any(per_km)
    return not branch.number("rft_pu") and not branch.number("xft_pu")
