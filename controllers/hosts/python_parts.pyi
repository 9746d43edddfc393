from droopline.controllers.hosts.user_object import UserObject
from droopline.controllers.parts import InnerLoop, OuterLoop

class PythonOuter(OuterLoop):
    def __init__(self, user: UserObject) -> None: ...

class PythonInner(InnerLoop):
    def __init__(self, user: UserObject) -> None: ...
