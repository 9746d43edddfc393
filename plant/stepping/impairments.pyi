from droopline.scenario.model import Scenario

class Impairments:
    def __init__(self, scenario: Scenario) -> None: ...
