from droopline.controllers.parts import OuterLoop

TRIM_RATE: float

class GridFollowing(OuterLoop): ...
