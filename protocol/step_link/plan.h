/* A plan, and the two messages of a node that answers with plans (docs/protocol.md). */
#ifndef DROOPLINE_PLAN_H
#define DROOPLINE_PLAN_H

#include "wire.h"

enum { PLAN = 4 };
enum { PLANNED = 9 }; /* where a state would be: see the plan */
enum { TICK_BITS = 12, TICKS = 1 << TICK_BITS }; /* to a sample */
enum { LONGEST_PLAN = 1024, MOST_STATES = 512, MOST_EDGES = 15 }; /* samples; a plan; a sample */

typedef struct {
    int samples, count;
    uint32_t entries[MOST_STATES]; /* tick << 4 | state, with ticks from the plan's start */
} Plan;

/* What a node is asked. `applied` and `instead` reach only a node that plans. */
typedef struct {
    int kind;
    int64_t step;
    double values[VALUES];
    int64_t applied; /* the step whose answer the bridge took last; -1 if none */
    Plan instead;    /* what it plays from `step` on, if that is not the latest answer due */
} Measured;

static inline int entry_tick(uint32_t entry) { return (int)(entry >> 4); }
static inline int entry_state(uint32_t entry) { return (int)(entry & 15); }

/* Adds a state unless it is the one in force. One that starts at the same tick is replaced. */
static inline void plan_add(Plan *plan, int tick, int state) {
    if (plan->count && entry_tick(plan->entries[plan->count - 1]) == tick) plan->count--;
    if (plan->count && entry_state(plan->entries[plan->count - 1]) == state) return;
    if (plan->count < MOST_STATES) plan->entries[plan->count++] = (uint32_t)(tick << 4 | state);
}

static inline void plan_copy(Plan *to, const Plan *from) {
    memcpy(to, from, offsetof(Plan, entries) + (size_t)from->count * sizeof *from->entries);
}

/* The rule that a plan breaks, or NULL. */
static inline const char *plan_fault(const Plan *plan) {
    if (plan->samples < 1 || plan->samples > LONGEST_PLAN) return "a plan lasts 1 to 1024 samples";
    if (!plan->count || entry_tick(plan->entries[0])) return "a plan's first state starts at 0";
    for (int n = 1, edges = 0; n < plan->count; n++) {
        uint32_t entry = plan->entries[n], before = plan->entries[n - 1];
        int tick = entry_tick(entry), inside = tick % TICKS != 0;
        if (tick <= entry_tick(before)) return "a plan's states start in order of time";
        if (tick >= plan->samples * TICKS) return "a plan's states start before it ends";
        if (inside && (entry | before) & BLOCKED) return "blocking starts and ends on a sample";
        edges = tick / TICKS == entry_tick(before) / TICKS ? edges + 1 : inside;
        if (edges > MOST_EDGES) return "a plan has at most 15 edges inside one sample";
    }
    return NULL;
}

static inline size_t states_bytes(const Plan *plan) { return 3 + 6 * (size_t)plan->count; }

static inline void encode_states(uint8_t *out, const Plan *plan) {
    *out++ = 0xdc;
    *out++ = (uint8_t)(2 * plan->count >> 8);
    *out++ = (uint8_t)(2 * plan->count);
    for (int n = 0; n < plan->count; n++, out += 6) {
        int tick = entry_tick(plan->entries[n]);
        uint8_t bytes[6] = {0xce, 0, (uint8_t)(tick >> 16), (uint8_t)(tick >> 8), (uint8_t)tick,
                            (uint8_t)entry_state(plan->entries[n])};
        memcpy(out, bytes, 6);
    }
}

/* Reads [tick, state, ...], which must end the message. Returns 0 if that is not there. */
static inline int decode_states(const uint8_t *in, const uint8_t *end, Plan *plan) {
    if (in == end) return 0;
    int length = *in & 15;
    if (*in == 0xdc && end - in >= 3) length = in[1] << 8 | in[2], in += 3;
    else if ((*in++ & 0xf0) != 0x90) return 0;
    if (length % 2 || length > 2 * MOST_STATES) return 0;
    for (plan->count = 0; plan->count < length / 2; plan->count++) {
        int64_t tick = read_count(&in, end), state = read_count(&in, end);
        if (tick < 0 || tick >= LONGEST_PLAN * TICKS || state < 0 || state > BLOCKED) return 0;
        plan->entries[plan->count] = (uint32_t)(tick << 4 | state);
    }
    return in == end;
}

static inline size_t plan_bytes(const Plan *plan) { return 14 + states_bytes(plan); }

static inline void encode_plan(uint8_t *out, int64_t step, const Plan *plan) {
    uint8_t head[14] = {0x94, PLAN, 0xcf, [11] = 0xcd, (uint8_t)(plan->samples >> 8),
                        (uint8_t)plan->samples};
    store_be64(head + 3, (uint64_t)step);
    memcpy(out, head, sizeof head);
    encode_states(out + sizeof head, plan);
}

/* Returns 0 for any other message, and for a plan that breaks a rule. */
static inline int decode_plan(const uint8_t *in, size_t size, int64_t *step, Plan *plan) {
    const uint8_t *end = in + size;
    if (size == 0 || *in++ != 0x94 || read_count(&in, end) != PLAN) return 0;
    if ((*step = read_count(&in, end)) < 0) return 0;
    int64_t samples = read_count(&in, end);
    plan->samples = samples > LONGEST_PLAN ? 0 : (int)samples;
    return decode_states(in, end, plan) && !plan_fault(plan);
}

static inline size_t measured_bytes(const Measured *m, int plans) {
    return MEASUREMENT_BYTES + (plans ? 9 + states_bytes(&m->instead) : 0);
}

static inline void encode_measured(uint8_t *out, const Measured *m, int plans) {
    encode_measurement(out, m->kind, m->step, m->values);
    if (!plans) return;
    out[0] += 2;
    out[MEASUREMENT_BYTES] = 0xd3;
    store_be64(out + MEASUREMENT_BYTES + 1, (uint64_t)m->applied);
    encode_states(out + MEASUREMENT_BYTES + 9, &m->instead);
}

/* Takes either form. Returns 0 for any other message. */
static inline int decode_measured(const uint8_t *in, size_t size, Measured *m) {
    m->applied = -1;
    m->instead.count = 0;
    if (size <= MEASUREMENT_BYTES + 9) {
        return m->kind = decode_measurement(in, size, &m->step, m->values);
    }
    uint8_t head[MEASUREMENT_BYTES];
    memcpy(head, in, sizeof head);
    head[0] -= 2;
    m->kind = decode_measurement(head, sizeof head, &m->step, m->values);
    m->applied = (int64_t)load_be64(in + MEASUREMENT_BYTES + 1);
    return m->kind && in[MEASUREMENT_BYTES] == 0xd3 &&
           decode_states(in + MEASUREMENT_BYTES + 9, in + size, &m->instead);
}

#endif
