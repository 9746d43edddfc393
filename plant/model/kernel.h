/* The plant's arithmetic: a sparse matrix times the state, the digest, and seeded randomness. */
#ifndef DROOPLINE_KERNEL_H
#define DROOPLINE_KERNEL_H

#include <stdint.h>
#include <string.h>

enum { PANEL = 8, LANES = 4 };

typedef struct {
    int panels;
    int paired; /* each weight acts on an (alpha, beta) pair, not on one number */
    const int *ends, *rows, *columns;
    const double *weights;
} Panels;

typedef double Quad __attribute__((vector_size(32), aligned(8)));

/* Both versions do the same operations in the same order, so they give the same bits. */
#if defined(__x86_64__) && defined(__GLIBC__)
__attribute__((target_clones("avx2", "default")))
#endif
__attribute__((unused)) static void multiply(const Panels *m, const double *restrict in, double *restrict out) {
    /* Adding and removing this rounds a decayed state to zero before it turns denormal. */
    const double tiny = 1e-200;
    const Quad *weights = (const Quad *)m->weights;
    const int *column = m->columns;
    for (int panel = 0; panel < m->panels; panel++) {
        const int *rows = m->rows + PANEL * panel, *end = m->columns + m->ends[panel];
        Quad a0 = {tiny, tiny, tiny, tiny}, a1 = a0, b0 = a0, b1 = a0;
        if (m->paired) {
            for (; column < end; column++, weights += 2) {
                const double *pair = in + *column;
                a0 += weights[0] * pair[0];
                a1 += weights[1] * pair[0];
                b0 += weights[0] * pair[1];
                b1 += weights[1] * pair[1];
            }
            b0 -= tiny;
            b1 -= tiny;
            for (int n = 0; n < 4; n++) out[rows[n] + 1] = b0[n], out[rows[n + 4] + 1] = b1[n];
        } else {
            for (; column < end; column++, weights += 2) {
                a0 += weights[0] * in[*column];
                a1 += weights[1] * in[*column];
            }
        }
        a0 -= tiny;
        a1 -= tiny;
        for (int n = 0; n < 4; n++) out[rows[n]] = a0[n], out[rows[n + 4]] = a1[n];
    }
}

/* One-to-one in both arguments, so a single changed word always changes the digest. */
static inline uint64_t stir(uint64_t lane, uint64_t word) {
    lane = (lane ^ word) * 0x9e3779b97f4a7c15u;
    return lane ^ lane >> 29;
}

/* `count` is a multiple of LANES. A checksum against accidents, not against forgery. */
static inline void absorb(uint64_t *restrict lanes, const double *restrict values, int count) {
    for (int at = 0; at < count; at += LANES) {
        uint64_t words[LANES];
        memcpy(words, values + at, sizeof words);
        for (int n = 0; n < LANES; n++) lanes[n] = stir(lanes[n], words[n]);
    }
}

/* Uniform in (0, 1), from a stream's key and a counter: no state, so no order to get wrong. */
static inline double uniform(uint64_t key, uint64_t counter) {
    uint64_t bits = stir(stir(stir(key, counter), key), 0);
    return ((double)(bits >> 12) + 0.5) * 0x1p-52;
}

static inline int64_t load_shared(const int64_t *at) {
    return __atomic_load_n(at, __ATOMIC_ACQUIRE);
}

static inline void store_shared(int64_t *at, int64_t value) {
    __atomic_store_n(at, value, __ATOMIC_RELEASE);
}

#endif
