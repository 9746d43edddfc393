/* A node's side of the messages in docs/protocol.md. */
#ifndef DROOPLINE_MESSAGES_H
#define DROOPLINE_MESSAGES_H

#include "controller.h"

enum { MAX_TEXT = 1000 };

typedef struct {
    size_t size;
    uint8_t bytes[17 + 6 * MOST_STATES]; /* the longest plan; two texts take less */
} Message;

/* The set-point changes still to come, read in place from the `welcome` message. */
typedef struct {
    Reader next;
    uint32_t remaining;
    uint64_t due;
} Schedule;

/* `type` is "hello" or "attach". Texts are cut at MAX_TEXT bytes. */
void write_request(Message *out, const char *type, const char *name, const char *token,
                   bool shadow, bool plans);
void write_error(Message *out, const char *reason);
/* `state` is what controller_decide returned. */
void write_answer(Message *out, uint64_t step, int state, const Plan *plan);

/* Its `instead` is valid until the next call. */
bool read_measurement(Reader in, Measurement *measurement);

/* Empty if the message is no map, or has no such text. */
Text text_at(Reader in, const char *key);

/* False if any change in these parameters is faulty. */
bool schedule_start(Schedule *schedule, Reader parameters);
void schedule_apply(Schedule *schedule, uint64_t step);

#endif
