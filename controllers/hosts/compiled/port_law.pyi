from droopline.controllers.hosts.compiled.library import CompiledLaw
from droopline.controllers.hosts.compiled.model import Model
from droopline.controllers.hosts.compiled.wiring import Wiring
from droopline.controllers.parameters import Parameters

class PortLaw(CompiledLaw):
    def __init__(
        self, model: Model, wiring: Wiring, parameters: Parameters, sources: dict[str, str]
    ) -> None: ...
