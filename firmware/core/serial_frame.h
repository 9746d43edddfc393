/* Frames on a serial line: a zero, COBS(payload, CRC-32), a zero (docs/hardware.md). */
#ifndef DROOPLINE_SERIAL_FRAME_H
#define DROOPLINE_SERIAL_FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_PAYLOAD = 2098, CRC_BYTES = 4 }; /* a measurement with 512 states `instead` */

#define FRAME_BYTES(payload) ((payload) + CRC_BYTES + ((payload) + CRC_BYTES) / 254 + 3)

/* All zeros to begin with. */
typedef struct {
    size_t size;
    uint8_t remaining; /* bytes left in this COBS block */
    bool owes_zero, overrun;
    uint8_t payload[MAX_PAYLOAD + CRC_BYTES];
} Deframer;

/* Returns the size of `payload` when this byte completes a sound frame, and otherwise 0. */
size_t deframe(Deframer *deframer, uint8_t byte);

/* `frame` must hold FRAME_BYTES(size). Returns how many were used. */
size_t enframe(uint8_t *frame, const uint8_t *payload, size_t size);

static inline uint32_t little_endian(const uint8_t bytes[4]) {
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

#endif
