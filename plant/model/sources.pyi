from droopline.plant.model.network import Network

class Sources:
    def __init__(self, network: Network) -> None: ...
