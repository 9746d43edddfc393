from droopline.controllers.parameters import Parameters
from droopline.controllers.parts import InnerLoop, OuterLoop
from droopline.controllers.tape import Tape
from droopline.protocol.step_link.law import Law

class Cascade(Law):
    def __init__(
        self, parameters: Parameters, outer: OuterLoop, inner: InnerLoop, tape: Tape
    ) -> None: ...
    def reschedule(self, changes: list[dict[str, float]]) -> None: ...
    def overrule(self, state: int) -> None: ...
