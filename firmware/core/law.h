/* Droop + FCS-MPC in single precision, as in controllers/cascade.pyx and inner/mpc.pyx. */
#ifndef DROOPLINE_LAW_H
#define DROOPLINE_LAW_H

#include "controller.h"
#include "droop.h"

/* One sample on, a current or a voltage is this weighted sum; u is the bridge's voltage. */
typedef struct {
    float i, v, u, i_out;
} Weights;

typedef struct {
    Weights current, voltage;
} FilterModel;

/* What the inner loop carries from one sample to the next. */
typedef struct {
    Vector integral; /* A, in the rotating frame */
    Vector carry;    /* A of past tracking error still to be made good, in the rotating frame */
    Vector target;   /* the last decision's current reference */
    Vector smoothed; /* A, the filtered current reference, in the rotating frame */
    unsigned previous; /* the last switching state */
} Memory;

typedef struct {
    Parameters parameters; /* its `setpoints` may be changed between steps */
    FilterModel exact, predictor;
    Droop droop;
    Memory memory;
    float smoothing;
    float by_current, by_voltage; /* V of the best bridge voltage, per A and V of shortfall */
    unsigned lead;                /* samples of the delay that are compensated */
    unsigned decided;             /* counts samples; the latest are in the next two */
    Vector history[HISTORY];      /* the bridge's mean voltage, per volt of DC */
    bool blocked[HISTORY];
} Law;

void law_start(Law *law, const Parameters *parameters);

/* Returns a state; or PLANNED, having filled in `plan`. */
int law_decide(Law *law, const Measurement *m, Plan *plan);

#endif
