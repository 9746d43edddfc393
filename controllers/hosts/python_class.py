"""A user's whole controller in Python: the class to derive from, and what it is given."""

from dataclasses import dataclass

from droopline.controllers.hosts.user_object import UserObject
from droopline.controllers.parameters import Parameters
from droopline.controllers.space_vectors import BLOCKED, space_vector


@dataclass(frozen=True, slots=True)
class Measurement:
    """One sample of an IBR's own sensors. Space vectors are α + jβ, in peak phase values."""

    step: int
    v: complex  # capacitor voltage
    i: complex  # inductor current
    i_out: complex  # output current
    v_dc: float
    v_abc: tuple[float, ...]
    i_abc: tuple[float, ...]
    i_out_abc: tuple[float, ...]
    shadow: bool  # the decision will be compared, not applied


class Controller:
    """Derive from this, and name the class in a scenario: `controller = "mine.py:Mine"`."""

    _signals_due: dict[str, float] | None = None

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def step(self, measurement: Measurement) -> int:
        """Return a switching state: bits 0, 1 and 2 put legs a, b and c high; 8 blocks."""
        raise NotImplementedError(f"{type(self).__name__} has no step method")

    def record(self, **values: float) -> None:
        """Make each real number a channel of the run, `IBR.name`, held until it is next given."""
        self._signals_due = (self._signals_due or {}) | values

    def close(self) -> None:
        """Finish your own files. Called once, when the IBR disconnects or the run ends."""


def decide(user: UserObject, step: int, values: list[float], shadow: bool) -> int:
    """A new object takes over each time the IBR rejoins the grid."""
    if values[9] <= 0:
        user.retire()
        return BLOCKED
    v, i, i_out = tuple(values[0:3]), tuple(values[3:6]), tuple(values[6:9])
    vectors = space_vector(v), space_vector(i), space_vector(i_out)
    return user.decide(Measurement(step, *vectors, values[9], v, i, i_out, shadow))
