"""A user's loop in Python, in the place of a compiled one."""

from libc.math cimport INFINITY, fabs

from droopline.controllers.parts cimport MODULATED, InnerInput, InnerLoop, OuterInput, OuterLoop
from droopline.controllers.vectors cimport norm2

from droopline.controllers.hosts.answers import STATE_RULE, as_state

_OUTER_RESULT = "an outer loop returns two finite numbers, ω in rad/s and the peak voltage"
_INNER_RESULT = f"{STATE_RULE}; a class with modulated = True returns a finite complex voltage"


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
    cdef readonly bint modulated

    def __init__(self, user):
        self.user, self.modulated = user, user.instance.modulated

    cdef int _hold(self, InnerInput m) except -1 nogil:
        with gil:
            self.user.call("hold", m.copy())
        return 0

    cdef int _step(self, InnerInput m) except -1 nogil:
        with gil:
            result = self.user.call("step", m.copy())
            if (state := as_state(result)) is not None:
                return state
            if self.modulated and isinstance(result, complex) and norm2(result) < INFINITY:
                self._voltage = result
                return MODULATED
            raise self.user.nonsense(result, m.step, _INNER_RESULT)
