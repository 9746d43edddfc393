from droopline.controllers.hosts.compiled.library import CompiledLaw, Library
from droopline.controllers.parameters import Parameters

class CLaw(CompiledLaw):
    def __init__(
        self, library: Library, parameters: Parameters, sources: dict[str, str]
    ) -> None: ...
