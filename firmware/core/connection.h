/* A ZMTP connection on a port's stream. */
#ifndef DROOPLINE_CONNECTION_H
#define DROOPLINE_CONNECTION_H

#include "messages.h"
#include "stream.h"
#include "zmtp.h"

typedef struct {
    bool open;
    int stream;
    const char *fault; /* why it is unusable; NULL while it works */
    Zmtp zmtp;
    size_t queued;
    uint8_t outbox[ZMTP_MAX_HEADER + sizeof(Message)];
} Connection;

bool parse_address(const char *text, Address *address);

/* Tries until `patience_ms` is over for a listener, then shakes hands. False on a fault. */
bool connection_open(Connection *connection, const Address *address, uint32_t patience_ms,
                     uint8_t *buffer, size_t capacity);

/* Queues a message. It leaves when a receive has to wait, so replies share a system call. */
void connection_send(Connection *connection, const Message *message);

/* False on a fault, or if nothing came: at once, or with `wait` within SLICE_MS. */
bool connection_receive(Connection *connection, Reader *message, bool wait);

void connection_close(Connection *connection);

#endif
