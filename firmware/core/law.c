#include "law.h"

#include <string.h>

#define OVERCURRENT_WEIGHT 1e6f /* on the square of a predicted current beyond the limit's square */
/* These two are in units of the current that one sample of full bridge voltage adds. */
#define SATURATED 2.0f /* the tracking error that freezes the integrator */
#define MOST_CARRIED 0.5f

#define THIRD 0.333333333f
#define SIDE 0.577350269f

/* Bridge voltage of each switching state, per volt of DC. Leg a is bit 0. */
static const Vector VECTORS[8] = {
    {0, 0},          {2 * THIRD, 0}, {-THIRD, SIDE},  {THIRD, SIDE},
    {-THIRD, -SIDE}, {THIRD, -SIDE}, {-2 * THIRD, 0}, {0, 0},
};
static const uint8_t LEGS_IN[8] = {0, 1, 1, 2, 1, 2, 2, 3};

static FilterModel euler_model(const Parameters *par) {
    float per_l = par->sample_time / par->model_inductance;
    float per_c = par->sample_time / par->model_capacitance;
    return (FilterModel){{1 - par->model_resistance * per_l, -per_l, per_l, 0},
                         {per_c, 1, 0, -per_c}};
}

static FilterModel exact_model(const Parameters *par) {
    float r = par->model_resistance, ts = par->sample_time;
    float per_l = 1 / par->model_inductance, per_c = 1 / par->model_capacitance;
    float damping = r * per_l / 2, excess = per_l * per_c - damping * damping;
    float ringing = sqrtf(fabsf(excess)), even, odd;
    if (excess > 0) {
        float decay = 1 + expm1f(-damping * ts);
        even = decay * cosf(ringing * ts);
        odd = decay * sinf(ringing * ts) / ringing;
    } else { /* overdamped */
        float slow = 1 + expm1f((ringing - damping) * ts), apart = -expm1f(-2 * ringing * ts);
        even = slow * (1 - apart / 2);
        odd = slow * (ringing > 0 ? apart / (2 * ringing) : ts);
    }
    float ii = even - damping * odd, iv = -per_l * odd, vi = per_c * odd, vv = even + damping * odd;
    return (FilterModel){{ii, iv, -iv, 1 - ii + r * iv}, {vi, vv, 1 - vv, -vi - r * (1 - vv)}};
}

/* The filter and the frame at one sample: measured, and then predicted. */
typedef struct {
    Vector i, v, i_out, frame, remainder;
} Sample;

/* What holds for a whole plan. */
typedef struct {
    Vector turn;  /* of the frame, in one sample */
    Vector error; /* A that each sample adds to the integral */
    float v_dc, i_step;
} Period;

/* One sample on, with no bridge voltage. */
static inline Vector coast(const Weights *by, const Sample *now) {
    return plus(plus(scaled(by->i, now->i), scaled(by->v, now->v)), scaled(by->i_out, now->i_out));
}

/* Shortens a vector to `most` if it is longer, and says whether it was. */
static inline bool clip(Vector *value, float most) {
    bool longer = squared(*value) > most * most;
    if (longer) *value = scaled(most / length(*value), *value);
    return longer;
}

/* The nearest of the seven vectors is the one whose phase has the largest share of `u`. */
static inline unsigned nearest_state(Vector u, float v_dc, unsigned zero) {
    float b = 0.866025404f * u.im - 0.5f * u.re, c = -u.re - b, most = u.re;
    unsigned leg = 1;
    if (fabsf(b) > fabsf(most)) most = b, leg = 2;
    if (fabsf(c) > fabsf(most)) most = c, leg = 4;
    if (!(fabsf(most) > THIRD * v_dc)) return zero;
    return most > 0 ? leg : 7 - leg;
}

static inline unsigned cheapest_state(const Law *law, const Sample *now, float v_dc, Vector i_aim,
                                      Vector v_ref, Vector turn, unsigned previous) {
    const Parameters *par = &law->parameters;
    const FilterModel *model = &law->predictor;
    Vector i_free = coast(&model->current, now), v_short = vector(0, 0);
    float limit = par->current_limit * par->current_limit;
    Vector wanted = scaled(law->by_current, minus(i_aim, i_free));
    if (par->voltage_weight > 0) {
        v_short = minus(times(v_ref, turn), coast(&model->voltage, now));
        wanted = plus(wanted, scaled(law->by_voltage, v_short));
    }
    /* Of the two zero vectors, the one that switches less. */
    unsigned best = LEGS_IN[previous] < 2 ? 0 : 7, skipped = 7 - best;

    /* Without the two penalties, the cost grows with the distance from one bridge voltage. */
    if (!(par->switching_penalty > 0)) {
        unsigned state = nearest_state(wanted, v_dc, best);
        if (!(limit < INFINITY)) return state;
        Vector i_next = plus(i_free, scaled(model->current.u * v_dc, VECTORS[state]));
        if (squared(i_next) <= limit) return state;
    }
    float least = INFINITY;
    for (unsigned state = 0; state < 8; state++) {
        if (state == skipped) continue;
        Vector u = scaled(v_dc, VECTORS[state]);
        Vector i_next = plus(i_free, scaled(model->current.u, u));
        float cost = squared(minus(i_aim, i_next));
        cost += par->voltage_weight * squared(minus(v_short, scaled(model->voltage.u, u)));
        cost += par->switching_penalty * (float)LEGS_IN[state ^ previous];
        cost += OVERCURRENT_WEIGHT * larger(0, squared(i_next) - limit);
        if (cost < least) {
            least = cost;
            best = state;
        }
    }
    return best;
}

/* Moves on through one sample with the bridge voltage `u`. */
static inline void advance(const Law *law, const Period *period, Sample *now, Vector u) {
    const FilterModel *model = &law->exact;
    Vector i = plus(coast(&model->current, now), scaled(model->current.u, u));
    now->v = plus(coast(&model->voltage, now), scaled(model->voltage.u, u));
    now->i = i;
    now->frame = times(now->frame, period->turn);
    if (law->droop.splits_current) {
        now->remainder = scaled(law->droop.remainder_kept, now->remainder);
        now->i_out = times(plus(law->droop.steady, now->remainder), now->frame);
    } else {
        now->i_out = times(now->i_out, period->turn);
    }
}

static inline unsigned regulate(const Law *law, const Period *period, const Sample *now,
                                Memory *memory) {
    const Parameters *par = &law->parameters;
    const Droop *droop = &law->droop;
    Vector frame = now->frame, turn = period->turn;

    /* PI voltage loop, with the output and capacitor currents fed forward. */
    Vector v_ref = times(droop->reference, frame), ahead = vector(-now->v.im, now->v.re);
    Vector i_ref = plus(now->i_out, scaled(droop->omega * par->model_capacitance, ahead));
    i_ref = plus(i_ref, scaled(par->voltage_kp, minus(v_ref, now->v)));
    i_ref = plus(i_ref, times(memory->integral, frame));

    /* Anti-windup: no integration while the limit or the bridge cannot follow. */
    float reach = SATURATED * period->i_step;
    if (!clip(&i_ref, par->current_limit) && squared(minus(i_ref, now->i)) < reach * reach)
        memory->integral = plus(memory->integral, period->error);

    /* A low-pass filter keeps the network's resonances out of the reference. */
    if (law->smoothing < 1) {
        Vector lag = minus(times(i_ref, conjugate(frame)), memory->smoothed);
        memory->smoothed = plus(memory->smoothed, scaled(law->smoothing, lag));
        i_ref = times(memory->smoothed, frame);
    }

    /* Feed the tracking error back, to move its slow part to where the filter removes it. */
    Vector missed = times(minus(memory->target, now->i), conjugate(frame));
    memory->carry = plus(memory->carry, scaled(par->error_feedback, missed));
    clip(&memory->carry, MOST_CARRIED * period->i_step);
    memory->target = times(i_ref, turn);
    Vector aim = plus(memory->target, times(memory->carry, times(frame, turn)));
    return memory->previous =
               cheapest_state(law, now, period->v_dc, aim, v_ref, turn, memory->previous);
}

static inline void commit(Law *law, unsigned state) {
    unsigned at = law->decided++ % HISTORY;
    law->history[at] = VECTORS[state % BLOCKED];
    law->blocked[at] = state == BLOCKED;
}

/* Puts what the bridge plays in place of a lost plan into the history. */
static void note(Law *law, const Plan *instead) {
    const Timing *timing = &law->parameters.timing;
    unsigned first = law->decided - timing->delay, part = timing->delay % timing->period;
    int entry = 0, tick = 0;
    for (unsigned n = 0; n < (part ? part : timing->period); n++) {
        unsigned at = (first + n) % HISTORY;
        law->history[at] = vector(0, 0);
        for (int end = tick + TICKS, until; tick < end; tick = until) {
            while (entry + 1 < instead->count && entry_tick(instead->entries[entry + 1]) <= tick)
                entry++;
            until = entry + 1 < instead->count ? entry_tick(instead->entries[entry + 1]) : end;
            if (until > end) until = end;
            int state = entry_state(instead->entries[entry]);
            float share = (float)(until - tick) * (1.0f / TICKS);
            law->history[at] = plus(law->history[at], scaled(share, VECTORS[state % BLOCKED]));
            law->blocked[at] = state == BLOCKED;
        }
    }
}

/* Until our first answer starts, the bridge makes the voltage that keeps things steady. */
static void assume_steady_past(Law *law, const Sample *now, float v_dc) {
    const Parameters *par = &law->parameters;
    float omega = law->droop.omega, angle = omega * par->sample_time;
    Vector drop = times(vector(par->model_resistance, omega * par->model_inductance), now->i);
    Vector u = times(scaled(1 / v_dc, plus(now->v, drop)), rotation(angle / 2));
    Vector turn = rotation(angle);
    for (unsigned n = par->timing.delay; n; n--, u = times(u, turn))
        law->history[(law->decided - n) % HISTORY] = u;
}

static int make_plan(Law *law, Sample now, float v_dc, bool adopting, Plan *plan) {
    const Parameters *par = &law->parameters;
    const Droop *droop = &law->droop;
    Vector error = minus(droop->reference, times(now.v, conjugate(now.frame)));
    Period period = {
        .turn = rotation(droop->omega * par->sample_time),
        .error = scaled(par->voltage_ki * par->sample_time, error),
        .v_dc = v_dc,
        .i_step = 2 * THIRD * v_dc * par->sample_time / par->model_inductance,
    };
    if (droop->splits_current) now.i_out = times(plus(droop->steady, now.remainder), now.frame);

    /* Delay compensation: move on to the sample at which this answer takes effect. */
    for (unsigned n = law->lead; n; n--) {
        unsigned at = (law->decided - n) % HISTORY;
        advance(law, &period, &now, law->blocked[at] ? now.v : scaled(v_dc, law->history[at]));
    }
    Memory memory = law->memory;
    if (adopting) {
        memory.smoothed = times(now.i, conjugate(now.frame));
        memory.target = now.i;
    }
    unsigned samples = par->timing.period + par->timing.tail;
    int count = 0;
    for (unsigned n = 0;;) {
        unsigned before = memory.previous, state = regulate(law, &period, &now, &memory);
        if (!n || state != before) plan->entries[count++] = n * TICKS << 4 | state;
        if (n < par->timing.period) commit(law, state);
        if (++n == par->timing.period) law->memory = memory; /* the tail is only tentative */
        if (n == samples) break;
        advance(law, &period, &now, scaled(v_dc, VECTORS[state]));
    }
    plan->samples = (int)samples;
    plan->count = count;
    return samples > 1 ? PLANNED : (int)memory.previous;
}

void law_start(Law *law, const Parameters *par) {
    memset(law, 0, sizeof *law);
    law->parameters = *par;
    law->exact = exact_model(par);
    law->predictor = par->exact_predictor ? law->exact : euler_model(par);
    law->lead = par->delay_compensation > 0 ? par->timing.delay : 0;
    law->smoothing = -expm1f(-par->reference_filter * par->sample_time);
    float of_i = law->predictor.current.u, of_v = par->voltage_weight * law->predictor.voltage.u;
    float curvature = of_i * of_i + of_v * law->predictor.voltage.u;
    law->by_current = of_i / curvature;
    law->by_voltage = of_v / curvature;
    droop_start(&law->droop, par);
}

int law_decide(Law *law, const Measurement *m, Plan *plan) {
    const Timing *timing = &law->parameters.timing;
    Droop *droop = &law->droop;
    Memory *memory = &law->memory;
    Vector v = space_vector(m->values), i_out = space_vector(m->values + 6);
    float v_dc = m->values[9];
    bool connected = v_dc > 0;
    if (connected) {
        droop_update(droop, &law->parameters, m->step, v, i_out, m->shadow);
    } else {
        droop->running = false;
        memory->smoothed = vector(0, 0);
    }
    if (!connected || droop->following) memory->integral = memory->carry = vector(0, 0);
    if (!connected || m->step < droop->syncing_until) {
        for (unsigned n = 0; n < timing->period; n++) commit(law, BLOCKED);
        memory->previous = 0;
        return BLOCKED;
    }
    Sample now = {space_vector(m->values + 3), v, i_out, droop->frame, droop->remainder};
    bool steady = law->parameters.starts_steady && !m->step;
    if (steady) assume_steady_past(law, &now, v_dc);
    if (m->instead->count && timing->period + timing->tail > 1) note(law, m->instead);
    return make_plan(law, now, v_dc, steady && !m->shadow, plan);
}
