from droopline.controllers.parameters import Parameters
from droopline.protocol.step_link.law import Law

class DroopMpc(Law):
    def __init__(self, par: Parameters) -> None: ...
