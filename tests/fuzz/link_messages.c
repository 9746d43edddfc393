/* protocol/step_link/wire.h: whatever it accepts must encode back to the same meaning. */
#include "fuzz.h"
#include "wire.h"

void fuzz_one(const uint8_t *data, size_t size) {
    uint8_t again[MEASUREMENT_BYTES];
    double values[VALUES];
    int64_t step, step_again;
    Frame frame;

    int kind = decode_measurement(data, size, &step, values);
    if (kind) {
        REQUIRE((kind == MEASURE || kind == SHADOW) && step >= 0);
        encode_measurement(again, kind, step, values);
        REQUIRE(size == sizeof again && !memcmp(again, data, size));
    }
    int state = decode_decision(data, size, &step);
    REQUIRE(state >= -1 && state <= BLOCKED);
    if (state >= 0) {
        encode_decision(again, step, state);
        REQUIRE(decode_decision(again, DECISION_BYTES, &step_again) == state && step_again == step);
    }
    long length = parse_frame(data, size, &frame);
    if (length > 0) REQUIRE((size_t)length <= size && frame.body + frame.size == data + length);
}
