"""What a step link needs of a controller: ten measurements in, one switching state out."""

from libc.stdint cimport int64_t

from droopline.protocol.step_link.c_api cimport VALUES


cdef class Law:
    """Compiled laws override `_decide`, and then run without the interpreter."""

    cdef int _decide(self, int64_t step, const double *values, bint shadow) except -1 nogil:
        with gil:
            raise NotImplementedError

    def decide(self, int64_t step, values, bint shadow=False):
        cdef double measured[VALUES]
        measured = values
        return self._decide(step, measured, shadow)

    def close(self):
        """The run is over, however it ended. Raises RuntimeError if a user's code does."""


cdef class PythonLaw(Law):
    """Calls `function(step, values, shadow)`, which returns a state from 0 to 8."""

    cdef object function, finish

    def __init__(self, function, finish=None):
        self.function, self.finish = function, finish

    def close(self):
        if self.finish:
            self.finish()

    cdef int _decide(self, int64_t step, const double *values, bint shadow) except -1 nogil:
        with gil:
            self.busy = True
            try:
                return self.function(step, [values[n] for n in range(VALUES)], shadow)
            finally:
                self.busy = False
