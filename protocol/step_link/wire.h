/* The bytes of a step link: ZMTP 3 frames and the two step messages (docs/protocol.md).
 * Plain C with no Python in it, so that it can be fuzzed by itself. */
#ifndef DROOPLINE_WIRE_H
#define DROOPLINE_WIRE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { MEASURE = 1, SHADOW = 2, DECISION = 3 };
enum { VALUES = 10, MEASUREMENT_BYTES = 101, DECISION_BYTES = 12, MAX_MESSAGE_BYTES = 8192 };
enum { BLOCKED = 8 };
enum { FRAME_MORE = 1, FRAME_LONG = 2, FRAME_COMMAND = 4 };

typedef struct {
    const uint8_t *body;
    size_t size;
    int flags;
} Frame;

static inline uint64_t load_be64(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, 8);
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

static inline void store_be64(uint8_t *bytes, uint64_t word) {
    word = load_be64((const uint8_t *)&word);
    memcpy(bytes, &word, 8);
}

/* Length of the frame at `bytes`, header included; 0 if it is not all there; -1 if illegal. */
static inline long parse_frame(const uint8_t *bytes, size_t available, Frame *frame) {
    if (available < 2) return 0;
    if (bytes[0] > (FRAME_MORE | FRAME_LONG | FRAME_COMMAND)) return -1;
    size_t header = bytes[0] & FRAME_LONG ? 9 : 2;
    if (available < header) return 0;
    uint64_t size = header == 9 ? load_be64(bytes + 1) : bytes[1];
    if (size > MAX_MESSAGE_BYTES) return -1;
    if (available < header + size) return 0;
    frame->body = bytes + header;
    frame->size = size;
    frame->flags = bytes[0];
    return (long)(header + size);
}

static inline void encode_measurement(uint8_t *out, int kind, int64_t step, const double *values) {
    out[0] = 0x90 | (2 + VALUES);
    out[1] = (uint8_t)kind;
    out[2] = 0xcf;
    store_be64(out + 3, (uint64_t)step);
    for (int n = 0; n < VALUES; n++) {
        uint64_t bits;
        memcpy(&bits, values + n, 8);
        out[11 + 9 * n] = 0xcb;
        store_be64(out + 12 + 9 * n, bits);
    }
}

/* Returns MEASURE or SHADOW, or 0 for any other message. */
static inline int decode_measurement(const uint8_t *in, size_t size, int64_t *step,
                                     double *values) {
    if (size != MEASUREMENT_BYTES || in[0] != (0x90 | (2 + VALUES))) return 0;
    if ((in[1] != MEASURE && in[1] != SHADOW) || in[2] != 0xcf || in[3] > 0x7f) return 0;
    *step = (int64_t)load_be64(in + 3);
    for (int n = 0; n < VALUES; n++) {
        if (in[11 + 9 * n] != 0xcb) return 0;
        uint64_t bits = load_be64(in + 12 + 9 * n);
        memcpy(values + n, &bits, 8);
    }
    return in[1];
}

static inline void encode_decision(uint8_t *out, int64_t step, int state) {
    out[0] = 0x93;
    out[1] = DECISION;
    out[2] = 0xcf;
    store_be64(out + 3, (uint64_t)step);
    out[11] = (uint8_t)state;
}

/* Reads a non-negative msgpack integer of any width; -1 if there is none before `end`. */
static inline int64_t read_count(const uint8_t **cursor, const uint8_t *end) {
    if (*cursor == end) return -1;
    uint8_t marker = *(*cursor)++;
    if (marker < 0x80) return marker;
    if (marker < 0xcc || marker > 0xd3) return -1;
    int width = 1 << (marker & 3);
    if (end - *cursor < width) return -1;
    if (marker >= 0xcf && **cursor > 0x7f) return -1; /* negative, or beyond int64 */
    int64_t value = 0;
    while (width--) value = value * 256 + *(*cursor)++;
    return value;
}

/* Returns the switching state, or -1 for any other message. A node's msgpack library may
 * choose its own integer widths. */
static inline int decode_decision(const uint8_t *in, size_t size, int64_t *step) {
    const uint8_t *end = in + size;
    if (size == 0 || *in++ != 0x93 || read_count(&in, end) != DECISION) return -1;
    if ((*step = read_count(&in, end)) < 0) return -1;
    int64_t state = read_count(&in, end);
    return in == end && state <= BLOCKED ? (int)state : -1;
}

#endif
