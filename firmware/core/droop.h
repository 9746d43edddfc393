/* P-f and Q-V droop, with start-up and synchronization, as in controllers/reference.pyx. */
#ifndef DROOPLINE_DROOP_H
#define DROOPLINE_DROOP_H

#include "parameters.h"
#include "vector.h"

typedef struct {
    bool running;
    bool following; /* our decisions do not reach the bridge */
    uint32_t sync_samples, longest_gap; /* SYNC_TIME and RESTART_GAP, in samples */
    uint64_t last_step, syncing_until;
    uint64_t phase; /* of the d axis, in 2^-64 turns */
    Vector frame;   /* the same, as a rotation */
    float omega, smoothing;
    float p, q;       /* filtered */
    float ramp;       /* V still to climb at a black start */
    float trim;       /* V between the live bus and our droop, at a take-over */
    float dt;         /* s, the control period */
    bool splits_current;
    float steady_smoothing, remainder_kept;
    Vector steady, remainder; /* A, the output current's two parts, in the rotating frame */
    Vector reference; /* d + jq, peak V */
} Droop;

void droop_start(Droop *droop, const Parameters *par);
void droop_update(Droop *droop, const Parameters *par, uint64_t step, Vector v, Vector i_out,
                  bool shadow);

#endif
