/* The firmware's msgpack, and the law on whatever parameters get through it. */
#include "fuzz.h"
#include "messages.h"

static void run_law(Schedule *schedule) {
    static const uint64_t STEPS[] = {0, 1, 30, 900, 901, 1u << 31, UINT64_MAX};
    static const Plan LOST = {.count = 3, .entries = {1, 100 << 4 | 3, TICKS << 4 | BLOCKED}};
    static Plan plan;
    Measurement m = {.values = {311, -150, -161, 3, 4, -7, 2, 1, -3, 600}, .instead = &LOST};
    Remark remark;
    for (size_t n = 0; n < sizeof STEPS / sizeof *STEPS; n++) {
        m.step = STEPS[n], m.shadow = n == 4;
        schedule_apply(schedule, m.step);
        int state = controller_decide(&m, &plan, &remark);
        REQUIRE(state == PLANNED ? !plan_fault(&plan) : state >= 0 && state <= BLOCKED);
    }
    REQUIRE(!schedule->remaining);
}

void fuzz_one(const uint8_t *data, size_t size) {
    Reader message = reader_of(data, size), skipper = message;
    skip_value(&skipper);
    REQUIRE(skipper.at <= skipper.end && (skipper.failed || skipper.at > data));

    Text reason = text_at(message, "reason");
    free(exact_copy((const uint8_t *)reason.start, reason.size));
    Measurement measurement;
    if (read_measurement(message, &measurement)) REQUIRE(!skipper.failed);

    Remark remark;
    Schedule schedule;
    Reader map = find_key(message, "parameters");
    bool usable = controller_start(map, true, &remark);
    REQUIRE(memchr(remark.text, 0, sizeof remark.text) && (usable || *remark.text));
    if (schedule_start(&schedule, map) && usable) run_law(&schedule);
}
