#include "parameters.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define FIELD(Record, key, least, most) {#key, offsetof(Record, key), least, most}
#define POSITIVE(key) FIELD(Parameters, key, FLT_MIN, FLT_MAX)
#define ZERO_OR_MORE(key) FIELD(Parameters, key, 0, FLT_MAX)

typedef struct {
    const char *key;
    size_t offset;
    float least, most;
} Field;

static const Field SETPOINTS[] = {
    FIELD(Setpoints, p_setpoint, -FLT_MAX, FLT_MAX),
    FIELD(Setpoints, q_setpoint, -FLT_MAX, FLT_MAX),
    FIELD(Setpoints, voltage_setpoint, FLT_MIN, FLT_MAX),
    FIELD(Setpoints, frequency_setpoint, FLT_MIN, FLT_MAX),
};

static const Field SETTINGS[] = {
    FIELD(Parameters, sample_time, 1e-9f, FLT_MAX),
    FIELD(Parameters, delay_samples, 0, MAX_DELAY),
    FIELD(Parameters, delay_compensation, 0, 1),
    FIELD(Parameters, current_limit, FLT_MIN, INFINITY),
    FIELD(Parameters, reference_filter, FLT_MIN, INFINITY),
    POSITIVE(model_inductance),
    POSITIVE(model_capacitance),
    POSITIVE(power_filter),
    ZERO_OR_MORE(model_resistance),
    ZERO_OR_MORE(p_droop),
    ZERO_OR_MORE(q_droop),
    ZERO_OR_MORE(ramp_time),
    ZERO_OR_MORE(virtual_resistance),
    ZERO_OR_MORE(virtual_inductance),
    ZERO_OR_MORE(voltage_kp),
    ZERO_OR_MORE(voltage_ki),
    ZERO_OR_MORE(voltage_weight),
    ZERO_OR_MORE(error_feedback),
    ZERO_OR_MORE(switching_penalty),
};

static const char *const OTHER_KEYS[] = {
    "name", "controller", "options", "predictor", "dc_voltage", "setpoint_changes",
};

static Text text_of(const char *word) { return (Text){word, strlen(word)}; }

/* Adds to a remark what fits, in printable ASCII. */
static void append(Remark *remark, Text text) {
    size_t used = strlen(remark->text);
    for (size_t n = 0; n < text.size && used < sizeof remark->text - 1; n++)
        remark->text[used++] = text.start[n] >= ' ' && text.start[n] <= '~' ? text.start[n] : '?';
    remark->text[used] = 0;
}

static bool refuse(Remark *remark, const char *cause, Text subject) {
    append(remark, text_of(cause));
    append(remark, subject);
    return false;
}

/* Returns the key of the first field that is missing or out of range, or NULL. */
static const char *read_fields(Reader map, const Field *fields, size_t count, void *record) {
    for (const Field *field = fields; field < fields + count; field++) {
        Reader value = find_key(map, field->key);
        float number = read_number(&value);
        if (value.failed || !(number >= field->least && number <= field->most)) return field->key;
        memcpy((char *)record + field->offset, &number, sizeof number);
    }
    return NULL;
}

/* A number that read_number accepts, without its rounding to single precision. */
static double unrounded(Reader value) {
    enum { FLOAT_64 = 0xcb }; /* msgpack's mark, before eight bytes, the highest first */
    if (*value.at != FLOAT_64) return (double)read_number(&value);
    union { uint64_t bits; double number; } wide = {0};
    for (size_t n = 1; n <= sizeof wide.bits; n++) wide.bits = wide.bits << 8 | value.at[n];
    return wide.number;
}

static bool is_known(Text key) {
    bool known = false;
    for (size_t n = 0; n < COUNT_OF(SETPOINTS); n++) known |= text_is(key, SETPOINTS[n].key);
    for (size_t n = 0; n < COUNT_OF(SETTINGS); n++) known |= text_is(key, SETTINGS[n].key);
    for (size_t n = 0; n < COUNT_OF(OTHER_KEYS); n++) known |= text_is(key, OTHER_KEYS[n]);
    return known;
}

/* Their defaults are unknown too, so there is no telling whether they matter. */
static void warn_of_unknown_keys(Reader map, Remark *remark) {
    for (uint32_t pairs = read_map(&map); pairs && !map.failed; pairs--) {
        Text key = read_text(&map);
        skip_value(&map);
        if (is_known(key)) continue;
        append(remark, text_of(*remark->text ? ", " : "the firmware does not know, and ignores: "));
        append(remark, key);
    }
}

bool read_parameters(Reader map, Parameters *parameters, Remark *remark) {
    *remark->text = 0;
    Reader value = find_key(map, "controller");
    Text controller = read_text(&value);
    if (!text_is(controller, "droop_mpc"))
        return refuse(remark, "the firmware is droop_mpc, but the scenario asks for ", controller);

    value = find_key(map, "predictor");
    Text predictor = read_text(&value);
    parameters->exact_predictor = text_is(predictor, "exact");
    if (!parameters->exact_predictor && !text_is(predictor, "euler"))
        return refuse(remark, "the firmware does not implement the predictor ", predictor);

    const char *faulty = read_fields(map, SETTINGS, COUNT_OF(SETTINGS), parameters);
    if (!faulty) faulty = read_fields(map, SETPOINTS, COUNT_OF(SETPOINTS), &parameters->setpoints);
    if (faulty) return refuse(remark, "missing, or out of the firmware's range: ", text_of(faulty));
    parameters->exact_sample_time = unrounded(find_key(map, "sample_time"));
    warn_of_unknown_keys(map, remark);
    return true;
}

bool read_setpoints(Reader map, Setpoints *setpoints) {
    Setpoints draft;
    if (read_fields(map, SETPOINTS, COUNT_OF(SETPOINTS), &draft)) return false;
    *setpoints = draft;
    return true;
}
