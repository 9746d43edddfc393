/* What a port with a network provides: a clock, and two byte streams at a time. */
#ifndef DROOPLINE_STREAM_H
#define DROOPLINE_STREAM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SLICE_MS = 250 }; /* the longest that one receive waits */

/* tcp://HOST:PORT, or ipc://PATH if `path` is not empty. */
typedef struct {
    char host[256], port[6], path[108];
} Address;

uint32_t now_ms(void); /* it may wrap */
void pause_ms(uint32_t time);

/* A connected stream, or -1. */
int stream_dial(const Address *address);

/* A failure is left to the next receive, which may first find the peer's last words. */
void stream_send(int stream, const uint8_t *bytes, size_t size);

/* The bytes stored; 0 if none came, at once or with `wait` within SLICE_MS; -1 at the end. */
long stream_receive(int stream, uint8_t *bytes, size_t most, bool wait);

void stream_finish(int stream); /* nothing more will be sent */
void stream_close(int stream);

#endif
