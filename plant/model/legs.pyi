from droopline.plant.model.circuit import Circuit, Stage
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import Signals

class Legs(Stage):
    def __init__(self, network: Network, signals: Signals) -> None: ...
    def load_link(self, circuit: Circuit, ibr: int, power: float) -> None: ...
