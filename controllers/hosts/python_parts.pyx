"""A user's loop in Python, in the place of a compiled one."""

from libc.math cimport INFINITY, fabs

from droopline.controllers.parts cimport InnerInput, InnerLoop, OuterInput, OuterLoop
from droopline.controllers.vectors cimport norm2

_OUTER_RESULT = "an outer loop returns two finite numbers, ω in rad/s and the peak voltage"


cdef class PythonOuter(OuterLoop):
    cdef object user  # a UserObject

    def __init__(self, user):
        self.user = user

    cdef int _start(self, OuterInput m) except -1 nogil:
        with gil:
            self.user.call("start", m.copy())
        return 0

    cdef int _step(self, OuterInput m) except -1 nogil:
        with gil:
            result = self.user.call("step", m.copy())
            try:
                self._omega, self._voltage = result
            except (TypeError, ValueError, OverflowError):
                self._omega = INFINITY
            # Beyond a radian a sample, the frequency has run away.
            if not (fabs(self._omega) * m.dt < 1 and norm2(self._voltage) < INFINITY):
                raise self.user.nonsense(result, m.step, _OUTER_RESULT)
        return 0


cdef class PythonInner(InnerLoop):
    cdef object user

    def __init__(self, user):
        self.user = user

    cdef int _hold(self, InnerInput m) except -1 nogil:
        with gil:
            self.user.call("hold", m.copy())
        return 0

    cdef int _step(self, InnerInput m) except -1 nogil:
        with gil:
            return self.user.decide(m.copy())
