from droopline.controllers.parts import OuterLoop

class Droop(OuterLoop):
    p: float
    q: float
