from libc.stdint cimport int64_t, uint64_t


cdef extern from "kernel.h" nogil:
    enum:
        LANES

    ctypedef struct Panels:
        int panels
        bint paired
        const int *ends
        const int *rows
        const int *columns
        const double *weights

    void multiply(const Panels *matrix, const double *vector, double *result)
    uint64_t stir(uint64_t lane, uint64_t word)
    void absorb(uint64_t *lanes, const double *values, int count)
    double uniform(uint64_t key, uint64_t counter)
    int64_t load_shared(const int64_t *at)
    void store_shared(int64_t *at, int64_t value)
