#include "serial_node.h"

#include <string.h>

#include "controller.h"
#include "port.h"
#include "serial_frame.h"

enum { WITHOUT_PLANS = 1, WITH_PLANS }; /* the versions */
enum { CONFIGURE = 4, SETPOINTS, ACCEPTED, REFUSED, UNCONFIGURED, SERIAL_PLAN };
enum { HEADER_BYTES = 2, READING_BYTES = 8 + 4 * VALUES, MOST_PARAMETERS = 1024 };

static struct {
    Deframer deframer;
    uint8_t parameters[MOST_PARAMETERS];
    bool configured, decided;
    uint64_t last_step;
    int last_state;
    Plan plan, instead;
    Remark remark;
    uint8_t sequence, reply[MAX_PAYLOAD], frame[FRAME_BYTES(MAX_PAYLOAD)];
} node;

static uint8_t *const BODY = node.reply + HEADER_BYTES;

/* With `size` bytes of BODY. */
static void reply(uint8_t kind, size_t size) {
    node.reply[0] = kind;
    node.reply[1] = node.sequence;
    port_write(node.frame, enframe(node.frame, node.reply, HEADER_BYTES + size));
}

static void say(uint8_t kind, const char *text) {
    memcpy(BODY, text, strlen(text));
    reply(kind, strlen(text));
}

static void configure(const uint8_t *body, size_t size) {
    node.decided = node.configured = false;
    if (!size || size > MOST_PARAMETERS || (body[0] != WITHOUT_PLANS && body[0] != WITH_PLANS)) {
        say(REFUSED, "the firmware speaks versions 1 and 2 of the serial protocol");
        return;
    }
    Reader map = reader_of(memcpy(node.parameters, body + 1, size - 1), size - 1);
    node.configured = controller_start(map, body[0] == WITH_PLANS, &node.remark);
    say(node.configured ? ACCEPTED : REFUSED, node.remark.text);
}

static void reply_with_plan(void) {
    uint8_t *out = BODY;
    *out++ = (uint8_t)node.plan.samples;
    *out++ = (uint8_t)(node.plan.samples >> 8);
    for (int n = 0; n < node.plan.count; n++)
        for (int shift = 0; shift < 32; shift += 8)
            *out++ = (uint8_t)(node.plan.entries[n] >> shift);
    reply(SERIAL_PLAN, (size_t)(out - BODY));
}

static void measure(const uint8_t *body, size_t size, bool shadow) {
    Measurement m = {.shadow = shadow, .instead = &node.instead};
    m.step = little_endian(body) | (uint64_t)little_endian(body + 4) << 32;
    /* The same step again means that our reply was lost. The law must not advance twice. */
    if (!node.decided || m.step != node.last_step) {
        for (int n = 0; n < VALUES; n++) {
            uint32_t bits = little_endian(body + 8 + 4 * n);
            memcpy(m.values + n, &bits, sizeof bits);
        }
        node.instead.count = (int)(size - READING_BYTES) / 4;
        for (int n = 0; n < node.instead.count; n++)
            node.instead.entries[n] = little_endian(body + READING_BYTES + 4 * n);
        node.last_state = controller_decide(&m, &node.plan, &node.remark);
        node.last_step = m.step;
        node.decided = true;
    }
    *BODY = (uint8_t)node.last_state;
    if (node.last_state == FAULTY) say(REFUSED, node.remark.text);
    else if (node.last_state == PLANNED) reply_with_plan();
    else reply(DECISION, 1);
}

static void change_setpoints(const uint8_t *body, size_t size) {
    if (read_setpoints(reader_of(body, size), controller_setpoints())) say(ACCEPTED, "");
    else say(REFUSED, "a set-point is missing, or out of the firmware's range");
}

/* Other kinds get no reply, so that a line that echoes cannot keep us talking to ourselves. */
static void answer(uint8_t kind, const uint8_t *body, size_t size) {
    bool is_measurement =
        (kind == MEASURE || kind == SHADOW) && size >= READING_BYTES && !(size % 4);
    if (kind == CONFIGURE) configure(body, size);
    else if (!node.configured && (is_measurement || kind == SETPOINTS)) say(UNCONFIGURED, "");
    else if (is_measurement) measure(body, size, kind == SHADOW);
    else if (kind == SETPOINTS) change_setpoints(body, size);
}

void serial_node_run(void) {
    const uint8_t *payload = node.deframer.payload;
    uint8_t bytes[64];
    memset(&node, 0, sizeof node);
    for (size_t count; (count = port_read(bytes, sizeof bytes));) {
        for (size_t n = 0; n < count; n++) {
            size_t size = deframe(&node.deframer, bytes[n]);
            if (size < HEADER_BYTES) continue;
            node.sequence = payload[1];
            answer(payload[0], payload + HEADER_BYTES, size - HEADER_BYTES);
        }
    }
}
