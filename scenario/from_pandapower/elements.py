"""pandapower's lines, loads and shunts as a scenario's tables, in SI numbers."""

import cmath
import math
from collections import defaultdict
from typing import Any

from droopline.scenario.from_pandapower.island import ROUNDING, Island, Names, Notes, ends, is_ideal
from droopline.scenario.from_pandapower.json_tables import Record
from droopline.scenario.from_pandapower.transformers import transformer_model

# As pandapower's power flow assumes by default.
_SWITCH_R_OVER_X = 2.0
_ALPHA = 0.004  # rise of resistance per kelvin above 20 °C
_STIFF = 1e4  # an ext_grid's short-circuit power over the load, as pandapower holds its voltage
_DEMAND_TABLES = ("load", "asymmetric_load", "motor", "ward", "xward", "shunt")
_CAUSES = {
    "ext_grid": "left out, as the grid is islanded",
    "trafo": "left out with all beyond (see --include trafo)",
    "trafo3w": "left out with all beyond (no model of three windings)",
    **dict.fromkeys(
        ("gen", "sgen", "asymmetric_sgen", "storage"), "left out, as the only sources are IBRs"
    ),
}


class Elements:
    def __init__(self, island: Island, notes: Notes) -> None:
        self.names = Names()
        self.tables: dict[str, list[dict[str, Any]]] = {"line": [], "load": [], "capacitor": []}
        self._island, self._notes = island, notes
        self._options = island.network.options
        self._omega = math.tau * island.network.frequency
        self._charging: dict[str, complex] = defaultdict(complex)  # lines' admittance, by bus
        self._volts = {name: island.volts(index) for index, name in island.bus_names.items()}
        self._demands = *_DEMAND_TABLES, *(t for t in ("sgen", "storage") if t in island.include)
        for branch in island.branches:
            (self._transformer if branch.table == "trafo" else self._branch)(branch)
        for table in self._demands:
            for row in island.rows(table):
                self._demand(row)
        for bus, admittance in self._charging.items():
            power = admittance.conjugate() * self._volts[bus] ** 2
            self._shunt(f"{bus} lines", bus, power, connected=True)
        for row in island.rows("ext_grid") if "ext_grid" in island.include else ():
            self._source(row)
        self._name_the_rest()

    def _add(self, table: str, name: str, connected: bool, keys: dict[str, Any]) -> None:
        state = {} if connected else {"connected": False}
        self.tables.setdefault(table, []).append({"name": self.names.claim(name), **keys, **state})

    def _source(self, row: Record) -> None:
        bus = self._island.bus_names[row.number("bus")]
        load = sum(abs(complex(each["p"], each["q"])) for each in self.tables["load"])
        rating = float(f"{max(load, 1e4):.2g}")
        keys = {
            "bus": bus,
            "phase_voltage_rms": row.number("vm_pu", 1.0) * self._volts[bus] / math.sqrt(3),
            "phase": row.number("va_degree", 0.0),
            "short_circuit_ratio": _STIFF,
            "rated_power": rating,
            "x_over_r": 1 / (row.number("rx_max", 0.0) or 0.1),
        }
        self._add("source", _name(row), row.in_service, keys)
        if strength := 1e6 * row.number("s_sc_max_mva", 0.0) / rating:
            own = f"s_sc_max_mva is a short_circuit_ratio of {strength:.3g}"
            self._notes.add(row.label, f"stiff, as in a power flow; {own}")

    def _transformer(self, row: Record) -> None:
        high, low = (self._island.bus_names[end] for end in ends(row))
        ratio, shift, series, shunt = transformer_model(row, self._notes)
        if closed := self._island.closed(row):
            self._charging[high] += shunt / 2 / ratio**2
            self._charging[low] += shunt / 2
        elif shunt:
            self._notes.add(row.label, "magnetizing left out, as the transformer is open")
        keys = {
            "from": high,
            "to": low,
            "from_voltage": self._volts[high],
            "to_voltage": self._volts[low],
            "tap": ratio * self._volts[low] / self._volts[high],
            "phase_shift": shift,
            "resistance": series.real,
            "inductance": series.imag / self._omega,
        }
        self._add("transformer", _name(row), closed, keys)

    def _branch(self, row: Record) -> None:
        one, other = (self._island.bus_names[end] for end in ends(row))
        series, shunt = self._pi_model(row)
        closed = self._island.closed(row)
        if closed:
            self._charging[one] += shunt / 2
            self._charging[other] += shunt / 2
        elif shunt:
            self._notes.add(row.label, "capacitance left out, as the line is open")
        if one == other:
            if not is_ideal(row):
                self._notes.add(row.label, "left out, as both ends are on one bus")
            return
        if series.real < 0 or series.imag < 0:
            raise ValueError(f"{row.label}: a negative resistance or reactance has no model")
        impedance = {"resistance": series.real, "inductance": series.imag / self._omega}
        self._add("line", _name(row), closed, {"from": one, "to": other, **impedance})

    def _pi_model(self, row: Record) -> tuple[complex, complex]:
        """Series impedance and total shunt admittance."""
        get = row.number
        if row.table == "switch":
            direction = complex(self._options.number("switch_rx_ratio", _SWITCH_R_OVER_X), 1)
            return get("z_ohm", 0.0) * direction / abs(direction), 0
        if row.table == "line":
            length, parallel = get("length_km"), max(get("parallel", 1.0), 1)
            series = complex(get("r_ohm_per_km") * self._warming(row), get("x_ohm_per_km"))
            shunt = complex(get("g_us_per_km", 0.0), self._omega * get("c_nf_per_km", 0.0) / 1e3)
            return series * length / parallel, 1e-6 * shunt * length * parallel
        series = complex(get("rft_pu"), get("xft_pu"))
        back = complex(get("rtf_pu", series.real), get("xtf_pu", series.imag))
        shunts = (get(column, 0.0) for column in ("gf_pu", "bf_pu", "gt_pu", "bt_pu"))
        if not cmath.isclose(series, back, rel_tol=ROUNDING) or any(shunts):
            self._notes.add(row.label, "only the series impedance from-to is kept")
        base_power = 1e6 * get("sn_mva", 0.0) or self._island.network.base_power or 1e6
        return series * self._island.volts(ends(row)[0]) ** 2 / base_power, 0

    def _warming(self, line: Record) -> float:
        """A line's resistance over that at 20 °C."""
        rise = line.number("temperature_degree_celsius", 20.0) - 20
        if self._options.cells.get("tdpf"):
            self._notes.add(line.label, "heating by its own current (tdpf) left out")
        if not rise:
            return 1
        if not self._options.cells.get("consider_line_temperature"):
            cause = "taken at 20 °C, as consider_line_temperature is not in the saved options"
            self._notes.add(line.label, cause)
            return 1
        self._notes.add(line.label, "resistance taken at the line's own temperature")
        return 1 + rise * line.number("alpha", 0.0 if "alpha" in line.cells else _ALPHA)

    def _demand(self, row: Record) -> None:
        constant, impedance = (1e6 * part for part in self._powers(row))
        bus, name = self._island.bus_names[row.number("bus")], _name(row)
        generates = row.table == "storage" or "sgen" in self._island.include
        if impedance.real < 0 or (constant.real < 0 and not generates):
            net = max((constant + impedance).real, 0.0)
            constant = complex(net if constant.real > 0 else 0, constant.imag)
            impedance = complex(net if impedance.real > 0 else 0, impedance.imag)
            if not (constant or impedance):
                self._notes.add(row.label, _CAUSES["sgen"])
                return
            netted = "negative active power taken off the rest of its load"
            dropped = "negative active power left out, and reactive power kept"
            self._notes.add(row.label, netted if net else dropped)
        if constant or not impedance:
            keys = {"bus": bus, "p": constant.real, "q": constant.imag, "model": "power"}
            self._add("load", name, row.in_service, keys)
        if impedance:
            self._shunt(f"{name} Z" if constant else name, bus, impedance, row.in_service)

    def _powers(self, row: Record) -> tuple[complex, complex]:
        """The constant-power and constant-impedance parts of what `row` draws, in MVA."""
        get, scaling = row.number, row.number("scaling", 1.0)
        if row.table in ("sgen", "storage"):
            sign = -1 if row.table == "sgen" else 1
            return sign * scaling * complex(get("p_mw"), get("q_mvar", 0.0)), 0
        if row.table == "xward":
            self._notes.add(row.label, "taken as a ward, without its voltage source")
        if row.table in ("ward", "xward"):
            return complex(get("ps_mw"), get("qs_mvar")), complex(get("pz_mw"), get("qz_mvar"))
        if row.table == "shunt":
            if row.cells.get("step_dependency_table"):
                self._notes.add(row.label, "step table left out; taken as equal steps")
            kv = self._island.volts(get("bus")) / 1e3
            size = get("step", 1.0) * (kv / (get("vn_kv", kv) or kv)) ** 2
            return 0, size * complex(get("p_mw", 0.0), get("q_mvar"))
        if row.table == "motor":
            self._notes.add(row.label, "taken as constant power, with no inertia or inrush")
            efficiency, cos_phi = get("efficiency_percent", 100.0), get("cos_phi")
            if efficiency <= 0 or not 0 < cos_phi <= 1:
                raise ValueError(f"{row.label}: efficiency_percent or cos_phi is out of range")
            p = scaling * get("pn_mech_mw") * get("loading_percent", 100.0) / efficiency
            return complex(p, p * math.tan(math.acos(cos_phi))), 0
        if row.table == "asymmetric_load":
            self._notes.add(row.label, "taken as a balanced load of the same total")
            phases = (complex(get(f"p_{x}_mw", 0.0), get(f"q_{x}_mvar", 0.0)) for x in "abc")
            return scaling * sum(phases), 0
        z_p, z_q, i_p, i_q = (
            get(f"const_{part}_{axis}_percent", get(f"const_{part}_percent", 0.0)) / 100
            for part in "zi"
            for axis in "pq"
        )
        if not self._options.cells.get("voltage_depend_loads", True):
            z_p = z_q = i_p = i_q = 0
        if i_p or i_q:  # V is (1 + V²)/2 to first order about 1
            self._notes.add(row.label, "constant current taken as half impedance, half power")
        p, q = scaling * get("p_mw"), scaling * get("q_mvar", 0.0)
        impedance = complex(p * (z_p + i_p / 2), q * (z_q + i_q / 2))
        return complex(p, q) - impedance, impedance

    def _shunt(self, name: str, bus: str, power: complex, connected: bool) -> None:
        if power.imag < 0:
            capacitance = -power.imag / (self._omega * self._volts[bus] ** 2)
            self._add("capacitor", name, connected, {"bus": bus, "capacitance": capacitance})
            power, name = complex(power.real), f"{name} loss"
        if power:
            self._add("load", name, connected, {"bus": bus, "p": power.real, "q": power.imag})

    def _name_the_rest(self) -> None:
        island = self._island
        carried = {id(row) for row in island.branches}
        whole = {"bus", *self._demands, *island.include} - {"trafo"}
        for table, rows in island.network.tables.items():
            for row in rows:
                buses = [v for column, v in row.cells.items() if str(column).endswith("bus")]
                if table == "bus":
                    buses = [row.index]
                elif table == "switch" and row.cells.get("et") == "b":
                    buses = list(ends(row))
                inside = any(isinstance(b, int | float) and b in island.bus_names for b in buses)
                if table == "controller":
                    self._notes.add(row.label, "left out, as pandapower's controllers do not run")
                elif buses and not inside and table != "switch":
                    self._notes.add(row.label, "left out, as no line joins it to an IBR")
                elif not inside or table in whole or id(row) in carried:
                    continue
                elif table in ("line", "impedance") or row.cells.get("et") == "b":
                    self._notes.add(row.label, "left out, being open or at the island's edge")
                elif table != "switch":  # a line's switch is in its `connected`
                    self._notes.add(row.label, _CAUSES.get(table, "left out, as it has no model"))


def _name(row: Record) -> str:
    return row.name or f"{row.table}{row.index}"
