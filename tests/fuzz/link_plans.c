/* protocol/step_link/plan.h: what it accepts keeps the rules, and encodes back to the same. */
#include "fuzz.h"
#include "plan.h"

static int same_states(const Plan *one, const Plan *other) {
    return one->count == other->count &&
           !memcmp(one->entries, other->entries, (size_t)one->count * sizeof *one->entries);
}

/* The player has room for MOST_EDGES in a sample, and trusts the order. */
static void require_playable(const Plan *plan) {
    int inside[LONGEST_PLAN] = {0};
    REQUIRE(plan->count >= 1 && plan->count <= MOST_STATES && entry_tick(plan->entries[0]) == 0);
    for (int n = 0; n < plan->count; n++) {
        int tick = entry_tick(plan->entries[n]);
        REQUIRE(entry_state(plan->entries[n]) <= BLOCKED && tick / TICKS < plan->samples);
        REQUIRE(!n || tick > entry_tick(plan->entries[n - 1]));
        REQUIRE((inside[tick / TICKS] += tick % TICKS != 0) <= MOST_EDGES);
    }
}

void fuzz_one(const uint8_t *data, size_t size) {
    int64_t step, step_again;
    Plan plan, again;
    Measured m, m_again;

    if (decode_plan(data, size, &step, &plan)) {
        require_playable(&plan);
        uint8_t *bytes = malloc(plan_bytes(&plan));
        encode_plan(bytes, step, &plan);
        REQUIRE(decode_plan(bytes, plan_bytes(&plan), &step_again, &again));
        REQUIRE(step_again == step && again.samples == plan.samples && same_states(&plan, &again));
        free(bytes);
    }
    if (decode_measured(data, size, &m)) {
        uint8_t *bytes = malloc(measured_bytes(&m, 1));
        encode_measured(bytes, &m, 1);
        REQUIRE(decode_measured(bytes, measured_bytes(&m, 1), &m_again));
        REQUIRE(m_again.step == m.step && m_again.applied == m.applied);
        REQUIRE(same_states(&m.instead, &m_again.instead));
        free(bytes);
    }
}
