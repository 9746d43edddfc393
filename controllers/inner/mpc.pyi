from typing import NamedTuple

from droopline.controllers.parts import InnerLoop

MOST_CARRIED: float

class Candidate(NamedTuple):
    state: int
    switched: int
    i: complex
    v: complex
    i_ref: complex
    v_ref: complex
    i_out: complex

class FcsMpc(InnerLoop):
    def cost(self, c: Candidate) -> float: ...
