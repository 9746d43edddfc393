from droopline.controllers.parameters import Parameters
from droopline.controllers.tape import Tape

class Input:
    step: int
    dt: float
    v: complex
    i: complex
    i_out: complex
    v_dc: float
    frame: complex

class OuterInput(Input):
    p: float
    q: float
    p_set: float
    q_set: float
    v_set: float
    omega_set: float

class InnerInput(Input):
    v_ref: complex
    reference: complex
    error: complex
    omega: float
    turn: complex
    previous: int
    blocked: bool
    tentative: bool

class Part:
    parameters: Parameters
    def __init__(self, parameters: Parameters) -> None: ...
    def record(self, **values: float) -> None: ...
    def close(self) -> None: ...
    def _use_tape(self, tape: Tape) -> None: ...

class OuterLoop(Part):
    def start(self, m: OuterInput) -> None: ...
    def step(self, m: OuterInput) -> tuple[float, complex]: ...

class InnerLoop(Part):
    modulated: bool
    def hold(self, m: InnerInput) -> None: ...
    def step(self, m: InnerInput) -> int | complex: ...
