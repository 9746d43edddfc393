"""Operators that are lists of `slot[target] += weight * slot[source]`: sparse solves, compiled."""

from droopline.plant.model.circuit cimport Operator

import numpy as np

cdef extern from * nogil:
    """
    #include <string.h>
    typedef double Pair __attribute__((vector_size(16), aligned(8)));
    typedef double Four __attribute__((vector_size(32), aligned(8)));
    /* As in kernel.h: it rounds a decayed state to zero before that turns denormal. */
    #define FLUSHED(value) ((value) + 1e-200 - 1e-200)

    static void sweep(const int *at, const double *weights, int count, double *slots) {
        Pair *x = (Pair *)slots;
        for (int n = 0; n < count; n++, at += 2) x[at[0]] += weights[n] * x[at[1]];
    }

    /* A slot or a weight is four real parts, then four imaginary: two poles, by alpha and beta. */
    #if defined(__x86_64__) && defined(__GLIBC__)
    __attribute__((target_clones("avx2", "default")))
    #endif
    static void sweep_poles(const int *at, const double *weights, int count, const double *scales,
                            int size, int paired, double *slots, double *state) {
        Four *x = (Four *)slots;
        const Four *w = (const Four *)weights, *scale = (const Four *)scales;
        for (int n = 0; n < size; n++) {
            double alpha = state[n << paired], beta = paired ? state[2 * n + 1] : 0;
            Four given = {alpha, beta, alpha, beta};
            x[2 * n] = scale[2 * n] * given, x[2 * n + 1] = scale[2 * n + 1] * given;
        }
        for (int n = 0; n < count; n++, at += 2, w += 2) {
            Four re = x[2 * at[1]], im = x[2 * at[1] + 1];
            x[2 * at[0]] += w[0] * re - w[1] * im;
            x[2 * at[0] + 1] += w[0] * im + w[1] * re;
        }
        for (int n = 0; n < size; n++) {
            state[n << paired] = FLUSHED(x[2 * n][0] + x[2 * n][2]);
            if (paired) state[2 * n + 1] = FLUSHED(x[2 * n][1] + x[2 * n][3]);
        }
    }
    """
    void *memset(void *, int, size_t)
    void *memcpy(void *, const void *, size_t)
    void sweep(const int *, const double *, int, double *)
    void sweep_poles(const int *, const double *, int, const double *, int, int, double *, double *)


cdef class Sweep(Operator):
    """The first slots are the input, the last the output, and the others start at zero.

    `places` has a row of targets and a row of sources. It serves one thread at a time.
    """

    cdef int[::1] places
    cdef double[::1] weights, slots
    cdef int count, inputs, outputs, length
    cdef bint paired

    def __init__(self, places, weights, int inputs, int outputs, int slots, bint paired):
        self._keep(places, weights, 2 * slots)
        self.inputs, self.outputs, self.paired = inputs, outputs, paired

    def _keep(self, places, weights, int length):
        self.places = np.append(places.T, 0).astype(np.intc)  # never empty
        self.weights, self.slots = _aligned(weights), _aligned(np.zeros(length))
        self.count, self.entries, self.length = places.shape[1], weights.size, length

    cdef void apply(self, const double *vector, double *result) noexcept nogil:
        cdef double *slots = &self.slots[0]
        cdef const double *last = slots + self.length - 2 * self.outputs
        cdef int n
        memset(slots + 2 * self.inputs, 0, (self.length - 2 * self.inputs) * sizeof(double))
        if self.paired:
            memcpy(slots, vector, 2 * self.inputs * sizeof(double))
        else:
            for n in range(self.inputs):
                slots[2 * n] = vector[n]
        sweep(&self.places[0], &self.weights[0], self.count, slots)
        if self.paired:
            memcpy(result, last, 2 * self.outputs * sizeof(double))
        else:
            for n in range(self.outputs):
                result[n] = last[2 * n]

    def times(self, columns):
        """As a matrix of `outputs` rows, times a dense one."""
        cdef int n, stride = 1 + self.paired
        given = np.zeros((columns.shape[1], stride * self.inputs))
        given[:, ::stride] = columns.T
        found = np.empty((len(given), stride * self.outputs))
        cdef double[:, ::1] vectors = given, results = found
        for n in range(len(given)):
            self.apply(&vectors[n, 0], &results[n, 0])
        return found[:, ::stride].T


cdef class PoleSweep(Sweep):
    """After `first`, and `repeats` times: the summed real parts of two complex solves.

    `weights` and `scales` have a row for each. The state is the first of the unknowns.
    """

    cdef Sweep first
    cdef double[::1] scales
    cdef int repeats

    def __init__(self, Sweep first, places, weights, scales, int repeats):
        self._keep(places, _side_by_side(weights), 8 * scales.shape[1])
        self.first, self.scales = first, _aligned(_side_by_side(scales[:, :first.outputs]))
        self.inputs, self.outputs, self.paired = first.inputs, first.outputs, first.paired
        self.entries, self.repeats = self.entries + first.entries, repeats

    cdef void apply(self, const double *vector, double *result) noexcept nogil:
        cdef double *slots = &self.slots[0]
        self.first.apply(vector, result)
        for _ in range(self.repeats):
            memset(slots + 8 * self.outputs, 0, (self.length - 8 * self.outputs) * sizeof(double))
            sweep_poles(
                &self.places[0], &self.weights[0], self.count, &self.scales[0], self.outputs,
                self.paired, slots, result,
            )


def _side_by_side(values):
    return np.repeat(np.concatenate([values.real, values.imag]).T, 2, axis=1)


def _aligned(values):
    """A flat copy that starts on a cache line, and is never empty."""
    spare = np.zeros(values.size + 9)
    copy = spare[-spare.ctypes.data % 64 // 8:][:values.size + 1]
    copy[:values.size] = values.ravel()
    return copy
