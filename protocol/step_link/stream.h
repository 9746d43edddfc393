/* Buffered, non-blocking ZMTP frames on a connected socket whose handshake is done. */
#ifndef DROOPLINE_STREAM_H
#define DROOPLINE_STREAM_H

#include <errno.h>
#include <sys/socket.h>

#include "wire.h"

enum { STREAM_CLOSED = -1, STREAM_ILLEGAL = -2 };

typedef struct {
    int fd;
    size_t parsed, received, queued;
    uint8_t in[MAX_MESSAGE_BYTES + 64];
    uint8_t out[MAX_MESSAGE_BYTES + 4096];
} Stream;

static inline void stream_open(Stream *s, int fd) {
    s->fd = fd;
    s->parsed = s->received = s->queued = 0;
}

/* Queues a frame and returns where its body goes; NULL if the peer has stopped reading. */
static inline uint8_t *stream_reserve(Stream *s, int flags, size_t size) {
    size_t header = size > 255 ? 9 : 2;
    if (s->queued + header + size > sizeof s->out) return NULL;
    uint8_t *frame = s->out + s->queued;
    s->queued += header + size;
    frame[0] = (uint8_t)(size > 255 ? flags | FRAME_LONG : flags);
    if (size > 255) store_be64(frame + 1, size);
    else frame[1] = (uint8_t)size;
    return frame + header;
}

static inline int stream_would_block(void) { return errno == EAGAIN || errno == EINTR; }

/* Sends what the socket will take, in one system call. Returns 0 or STREAM_CLOSED. */
static inline int stream_flush(Stream *s) {
    if (!s->queued) return 0;
    ssize_t sent = send(s->fd, s->out, s->queued, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0) return stream_would_block() ? 0 : STREAM_CLOSED;
    s->queued -= (size_t)sent;
    if (s->queued) memmove(s->out, s->out + sent, s->queued);
    return 0;
}

/* One read, so a flooding peer gets a bounded share. Returns the count, or STREAM_CLOSED.
 * Call it only once stream_next has returned 0: the buffer then has room. */
static inline long stream_fill(Stream *s) {
    s->received -= s->parsed;
    if (s->received) memmove(s->in, s->in + s->parsed, s->received);
    s->parsed = 0;
    ssize_t count = recv(s->fd, s->in + s->received, sizeof s->in - s->received, MSG_DONTWAIT);
    if (count < 0 && stream_would_block()) return 0;
    if (count <= 0) return STREAM_CLOSED;
    s->received += (size_t)count;
    return count;
}

/* A libzmq peer with heartbeats on sends PING (name, 2 bytes of time to live, context). */
static inline void stream_answer_ping(Stream *s, const Frame *frame) {
    if (frame->size < 7 || frame->size > 23 || memcmp(frame->body, "\4PING", 5)) return;
    uint8_t *pong = stream_reserve(s, FRAME_COMMAND, frame->size - 2);
    if (!pong) return;
    memcpy(pong, "\4PONG", 5);
    memcpy(pong + 5, frame->body + 7, frame->size - 7);
}

/* Returns 1 with the next message in `frame`, 0 if there is none yet, or STREAM_ILLEGAL.
 * Of a multipart message only the last part counts. */
static inline int stream_next(Stream *s, Frame *frame) {
    for (;;) {
        long length = parse_frame(s->in + s->parsed, s->received - s->parsed, frame);
        if (length <= 0) return length ? STREAM_ILLEGAL : 0;
        s->parsed += (size_t)length;
        if (frame->flags & FRAME_COMMAND) stream_answer_ping(s, frame);
        else if (!(frame->flags & FRAME_MORE)) return 1;
    }
}

#endif
