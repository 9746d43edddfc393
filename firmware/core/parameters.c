#include "parameters.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define FIELD(Record, key, least, most) {#key, offsetof(Record, key), least, most, NAN}
#define OPTIONAL(key, most, unsent) {#key, offsetof(Parameters, key), 0, most, unsent}
#define POSITIVE(key) FIELD(Parameters, key, FLT_MIN, FLT_MAX)
#define ZERO_OR_MORE(key) FIELD(Parameters, key, 0, FLT_MAX)

typedef struct {
    const char *key;
    size_t offset;
    float least, most, unsent;
} Field;

static const Field SETPOINTS[] = {
    FIELD(Setpoints, p_setpoint, -FLT_MAX, FLT_MAX),
    FIELD(Setpoints, q_setpoint, -FLT_MAX, FLT_MAX),
    FIELD(Setpoints, voltage_setpoint, FLT_MIN, FLT_MAX),
    FIELD(Setpoints, frequency_setpoint, FLT_MIN, FLT_MAX),
};

static const Field SETTINGS[] = {
    FIELD(Parameters, sample_time, 1e-9f, FLT_MAX),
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
    OPTIONAL(output_current_filter, INFINITY, INFINITY),
    OPTIONAL(output_current_share, FLT_MAX, 1),
    OPTIONAL(output_current_decay, INFINITY, 0),
    OPTIONAL(transient_resistance, FLT_MAX, 0),
};

static const char *const OTHER_KEYS[] = {
    "name", "controller", "options", "predictor", "dc_voltage", "setpoint_changes",
    "delay_samples", "control_period", "plan_tail", "start",
};

/* Adds to a remark what fits, in printable ASCII. */
static void append(Remark *remark, Text text) {
    size_t used = strlen(remark->text);
    for (size_t n = 0; n < text.size && used < sizeof remark->text - 1; n++)
        remark->text[used++] = text.start[n] >= ' ' && text.start[n] <= '~' ? text.start[n] : '?';
    remark->text[used] = 0;
}

bool refuse(Remark *remark, const char *cause, Text subject) {
    append(remark, text_of(cause));
    append(remark, subject);
    return false;
}

/* Returns the key of the first field that is missing or out of range, or NULL. */
static const char *read_fields(Reader map, const Field *fields, size_t count, void *record) {
    for (const Field *field = fields; field < fields + count; field++) {
        Reader value = find_key(map, field->key);
        bool sent = !value.failed;
        float number = sent ? read_number(&value) : field->unsent;
        if ((sent && value.failed) || !(number >= field->least && number <= field->most))
            return field->key;
        memcpy((char *)record + field->offset, &number, sizeof number);
    }
    return NULL;
}

static bool out_of_range(Remark *remark, const char *key) {
    return refuse(remark, "missing, or out of the firmware's range: ", text_of(key));
}

/* Of `unit`s, rounded. `count` holds the least that is allowed, which stands if none is sent. */
static bool read_samples(Reader map, const char *key, double unit, unsigned most, unsigned *count,
                         Remark *remark) {
    Reader value = find_key(map, key);
    if (value.failed) return true;
    double samples = rint(read_exact(&value) / unit);
    if (value.failed || !(samples >= *count && samples <= most)) return out_of_range(remark, key);
    *count = (unsigned)samples;
    return true;
}

bool read_timing(Reader map, bool plans, Timing *timing, Remark *remark) {
    Reader value = find_key(map, "sample_time");
    double ts = read_exact(&value);
    *timing = (Timing){.sample_time = ts, .period = 1};
    if (!(ts >= 1e-9 && ts <= 1)) return out_of_range(remark, "sample_time");
    if (find_key(map, "delay_samples").failed) return out_of_range(remark, "delay_samples");
    if (!read_samples(map, "delay_samples", 1, 16 * 256, &timing->delay, remark)) return false;
    return !plans || (read_samples(map, "control_period", ts, 256, &timing->period, remark) &&
                      read_samples(map, "plan_tail", ts, 256, &timing->tail, remark));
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

bool read_parameters(Reader map, bool plans, Parameters *parameters, Remark *remark) {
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

    value = find_key(map, "start");
    parameters->starts_steady = text_is(read_text(&value), "steady");

    const char *faulty = read_fields(map, SETTINGS, COUNT_OF(SETTINGS), parameters);
    if (!faulty) faulty = read_fields(map, SETPOINTS, COUNT_OF(SETPOINTS), &parameters->setpoints);
    if (faulty) return out_of_range(remark, faulty);
    if (!read_timing(map, plans, &parameters->timing, remark)) return false;
    if (parameters->timing.delay + parameters->timing.period > HISTORY)
        return out_of_range(remark, "delay_samples and control_period, above 256 samples together");
    warn_of_unknown_keys(map, remark);
    return true;
}

bool read_setpoints(Reader map, Setpoints *setpoints) {
    Setpoints draft;
    if (read_fields(map, SETPOINTS, COUNT_OF(SETPOINTS), &draft)) return false;
    *setpoints = draft;
    return true;
}
