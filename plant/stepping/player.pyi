from droopline.scenario.model import Ibr, Scenario

class Player:
    def __init__(self, scenario: Scenario, ibr: Ibr, hard: bool) -> None: ...
