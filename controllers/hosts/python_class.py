"""A user's whole controller in Python: the class to derive from, and what it is given."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from droopline.controllers.hosts.answers import Answers, Plan
from droopline.controllers.hosts.user_object import UserObject
from droopline.controllers.parameters import Parameters, schedule_of, setpoint_schedule
from droopline.controllers.space_vectors import BLOCKED, space_vector
from droopline.protocol.messages import Reply


@dataclass(frozen=True, slots=True)
class Measurement:
    """One sample of an IBR's own sensors. Space vectors are α + jβ, in peak phase values.

    Attributes:
        step: the sample's number.
        v, v_abc: the capacitor voltage (V), as a space vector and by phase.
        i, i_abc: the inductor current (A), likewise.
        i_out, i_out_abc: the output current (A), likewise.
        v_dc: the DC voltage (V).
        shadow: whether the answer will only be compared, and not applied.
        applied: the step whose answer the bridge took last, or None.
        instead: what the bridge plays from now on if the latest answer due was lost, or None.
        p_set, q_set, v_set, omega_set: the set-points in force (W, var, peak V, rad/s).
    """

    step: int
    v: complex
    i: complex
    i_out: complex
    v_dc: float
    v_abc: tuple[float, ...]
    i_abc: tuple[float, ...]
    i_out_abc: tuple[float, ...]
    shadow: bool
    applied: int | None = None
    instead: Plan | None = None
    p_set: float = 0.0
    q_set: float = 0.0
    v_set: float = 0.0
    omega_set: float = 0.0


class Controller:
    """Derive from this, and name the class in a scenario: `controller = "mine.py:Mine"`.

    Attributes:
        takes_setpoints: set it to True in a class that follows its measurements' `p_set`, `q_set`,
            `v_set` and `omega_set`. Otherwise an operator who changes a set-point is refused.
    """

    takes_setpoints = False
    _signals_due: dict[str, float] | None = None

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def step(self, measurement: Measurement) -> int | Plan | Sequence[float] | complex:
        """Answer for one control period, which starts `delay_samples` after the measurement.

        Return a switching state (bits 0, 1 and 2 put legs a, b and c high; 8 blocks), a `Plan`,
        the duty cycles of the three legs (0 to 1), or the mean bridge voltage as a complex α + jβ
        (peak V). The last two are modulated at `options.carrier_frequency`, by default one
        carrier period to a control period.

        Args:
            measurement: the IBR's `Measurement`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no step method")

    def record(self, **values: float) -> None:
        """Make each real number a channel of the run, `IBR.name`, held until it is next given.

        Args:
            values: the numbers by name, which are stored with no unit.
        """
        self._signals_due = (self._signals_due or {}) | values

    def close(self) -> None:
        """Finish your own files. Called once, when the IBR disconnects or the run ends."""


class Host:
    """Calls a `Controller`. A new object takes over each time the IBR rejoins the grid."""

    def __init__(self, user: UserObject, parameters: Parameters) -> None:
        self._user, self._answers = user, Answers(parameters)
        self._schedule = deque(setpoint_schedule(parameters))
        self._setpoints = self._schedule[0][1:]

    def reschedule(self, changes: list[dict[str, float]]) -> None:
        """Follow these `setpoint_changes` in place of the present ones. Any thread may call it."""
        self._schedule = deque(schedule_of(changes))

    def decide(
        self,
        step: int,
        values: list[float],
        shadow: bool,
        applied: int = -1,
        instead: list[int] | None = None,
    ) -> Reply:
        if values[9] <= 0:
            self._user.retire()
            return BLOCKED
        v, i, i_out = tuple(values[0:3]), tuple(values[3:6]), tuple(values[6:9])
        vectors = space_vector(v), space_vector(i), space_vector(i_out)
        plan = instead and Plan(instead[1::2], [tick * self._answers.tick for tick in instead[::2]])
        outcome = None if applied < 0 else applied, plan or None
        schedule = self._schedule
        while schedule and schedule[0][0] <= step:
            self._setpoints = schedule.popleft()[1:]
        measurement = Measurement(
            step, *vectors, values[9], v, i, i_out, shadow, *outcome, *self._setpoints
        )
        answer = self._user.call("step", measurement)
        try:
            return self._answers.reply(answer, step, values[9])
        except ValueError as error:
            raise self._user.nonsense(answer, step, str(error)) from None
