/* A node's part in one run, over a network: it joins, serves, and leaves (docs/protocol.md). */
#ifndef DROOPLINE_SESSION_H
#define DROOPLINE_SESSION_H

#include "stream.h"

enum { DONE = 0, BAD_INPUT = 2, FAILED = 3 };

typedef struct {
    const char *name, *token, *broker;
    const char *plant; /* NULL for where the broker says */
    bool shadow;
    bool leaves_broker; /* once welcomed; for streams that notice by themselves if a peer is gone */
} Options;

/* The port shows this line to the user. */
void session_report(const char *text);

/* Half of `memory` must hold the broker's `welcome`. Returns one of the three statuses. */
int session_run(const Options *options, uint8_t *memory, size_t size);

#endif
