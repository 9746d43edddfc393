from droopline.protocol.step_link.c_api cimport Measured, Plan


cdef class Law:
    cdef readonly bint busy
    cdef public bint plans
    cdef public object tape
    cdef int _decide(self, const Measured *m, Plan *plan) except -1 nogil


cdef list states_of(const Plan *plan)
cdef int read_reply(reply, Plan *plan) except -1
