from droopline.controllers.parameters import Parameters

class Droop:
    def __init__(self, parameters: Parameters) -> None: ...
