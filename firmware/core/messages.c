#include "messages.h"

#include <string.h>

enum { VERSION = 1 };

static void put(Message *out, uint64_t value, int width) {
    while (width--) out->bytes[out->size++] = (uint8_t)(value >> 8 * width);
}

static void put_text(Message *out, const char *text) {
    size_t size = strlen(text) < MAX_TEXT ? strlen(text) : MAX_TEXT;
    if (size < 32) put(out, 0xa0 | size, 1);
    else put(out, 0xda0000 | size, 3);
    memcpy(out->bytes + out->size, text, size);
    out->size += size;
}

static void put_pair(Message *out, const char *key, const char *text) {
    put_text(out, key);
    put_text(out, text);
}

void write_request(Message *out, const char *type, const char *name, const char *token,
                   bool shadow, bool plans) {
    out->size = 0;
    put(out, 0x87, 1);
    put_pair(out, "type", type);
    put_pair(out, "role", "node");
    put_pair(out, "name", name);
    put_pair(out, "token", token);
    put_text(out, "version");
    put(out, VERSION, 1);
    put_text(out, "shadow");
    put(out, shadow ? 0xc3 : 0xc2, 1);
    put_text(out, "capabilities");
    put(out, plans ? 0x91 : 0x90, 1);
    if (plans) put_text(out, "plans");
}

void write_error(Message *out, const char *reason) {
    out->size = 0;
    put(out, 0x82, 1);
    put_pair(out, "type", "error");
    put_pair(out, "reason", reason);
}

void write_answer(Message *out, uint64_t step, int state, const Plan *plan) {
    if (state == PLANNED) {
        encode_plan(out->bytes, (int64_t)step, plan);
        out->size = plan_bytes(plan);
        return;
    }
    out->size = 0;
    put(out, 0x93, 1);
    put(out, DECISION, 1);
    put(out, 0xcf, 1);
    put(out, step, 8);
    put(out, (uint64_t)state, 1);
}

bool read_measurement(Reader in, Measurement *measurement) {
    static Measured sent;
    if (!decode_measured(in.at, (size_t)(in.end - in.at), &sent)) return false;
    measurement->shadow = sent.kind == SHADOW;
    measurement->step = (uint64_t)sent.step;
    measurement->instead = &sent.instead;
    for (int n = 0; n < VALUES; n++) measurement->values[n] = (float)sent.values[n];
    return true;
}

Text text_at(Reader in, const char *key) {
    Reader value = find_key(in, key);
    return read_text(&value);
}

static bool read_due(Reader change, uint64_t *due) {
    Reader value = find_key(change, "step");
    *due = read_whole(&value);
    return !value.failed;
}

bool schedule_start(Schedule *schedule, Reader parameters) {
    schedule->next = find_key(parameters, "setpoint_changes");
    schedule->remaining = read_array(&schedule->next);
    Reader change = schedule->next;
    for (uint32_t n = 0; n < schedule->remaining; n++, skip_value(&change)) {
        Setpoints unused;
        if (!read_due(change, &schedule->due) || !read_setpoints(change, &unused)) return false;
    }
    read_due(schedule->next, &schedule->due);
    return !change.failed;
}

void schedule_apply(Schedule *schedule, uint64_t step) {
    for (; schedule->remaining && schedule->due <= step; schedule->remaining--) {
        read_setpoints(schedule->next, controller_setpoints());
        skip_value(&schedule->next);
        read_due(schedule->next, &schedule->due);
    }
}
