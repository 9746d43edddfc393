from droopline.controllers.parameters import Parameters
from droopline.controllers.parts import OuterLoop

class Reference:
    def __init__(self, parameters: Parameters, outer: OuterLoop) -> None: ...
