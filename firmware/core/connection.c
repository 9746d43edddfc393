#include "connection.h"

#include <string.h>

enum { HANDSHAKE_MS = 10000, RETRY_MS = 50, SIGNATURE_BYTES = 11 };

bool parse_address(const char *text, Address *address) {
    bool local = !strncmp(text, "ipc://", 6);
    memset(address, 0, sizeof *address);
    if (local || !strncmp(text, "tcp://", 6)) text += 6;
    if (local) return *text && strlen(text) < sizeof address->path && strcpy(address->path, text);
    size_t length = strcspn(text, ":/");
    if (!length || length >= sizeof address->host || text[length] != ':') return false;
    const char *port = text + length + 1;
    size_t digits = strspn(port, "0123456789");
    if (!digits || digits > 5 || port[digits]) return false;
    memcpy(address->host, text, length);
    strcpy(address->port, port);
    return digits < 5 || strcmp(port, "65536") < 0;
}

static void flush(Connection *connection) {
    if (connection->queued) stream_send(connection->stream, connection->outbox, connection->queued);
    connection->queued = 0;
}

static ZmtpEvent next_event(Connection *connection, Reader *message, bool wait) {
    Zmtp *zmtp = &connection->zmtp;
    while (!connection->fault) {
        bool greeted = zmtp->greeted;
        ZmtpEvent event = zmtp_next(zmtp, message);
        if (zmtp->greeted && !greeted) {
            connection->queued = ZMTP_OPENING_BYTES - SIGNATURE_BYTES;
            memcpy(connection->outbox, ZMTP_OPENING + SIGNATURE_BYTES, connection->queued);
        }
        if (event == ZMTP_READY || event == ZMTP_MESSAGE) return event;
        if (event == ZMTP_CURVE)
            connection->fault = "uses CURVE keys, which this node does not support: give the run "
                                "keys from `droopline keys --plain`, and --trusted-network";
        if (event == ZMTP_ILLEGAL) connection->fault = "sent what is not ZMTP 3, or is too long";
        if (connection->fault) break;

        flush(connection);
        size_t room = zmtp_make_room(zmtp);
        long count = stream_receive(connection->stream, zmtp->buffer + zmtp->received, room, wait);
        if (!count) break;
        if (count > 0) zmtp->received += (size_t)count;
        else connection->fault = "closed the connection";
    }
    return ZMTP_MORE;
}

bool connection_open(Connection *connection, const Address *address, uint32_t patience_ms,
                     uint8_t *buffer, size_t capacity) {
    memset(connection, 0, sizeof *connection);
    connection->zmtp = (Zmtp){.buffer = buffer, .capacity = capacity};
    uint32_t began = now_ms();
    while ((connection->stream = stream_dial(address)) < 0 && now_ms() - began < patience_ms)
        pause_ms(RETRY_MS);
    connection->open = connection->stream >= 0;
    if (!connection->open) connection->fault = "cannot be reached";

    /* The rest follows the peer's greeting: a libzmq that wants CURVE hangs up on a whole NULL
     * greeting before it has said so. */
    memcpy(connection->outbox, ZMTP_OPENING, connection->queued = SIGNATURE_BYTES);
    began = now_ms();
    Reader unused;
    while (!connection->fault && next_event(connection, &unused, true) != ZMTP_READY)
        if (now_ms() - began > HANDSHAKE_MS)
            connection->fault = "did not finish the ZMTP handshake";
    return !connection->fault;
}

void connection_send(Connection *connection, const Message *message) {
    if (connection->queued + ZMTP_MAX_HEADER + message->size > sizeof connection->outbox)
        flush(connection);
    connection->queued += zmtp_header(connection->outbox + connection->queued, message->size);
    memcpy(connection->outbox + connection->queued, message->bytes, message->size);
    connection->queued += message->size;
}

bool connection_receive(Connection *connection, Reader *message, bool wait) {
    return next_event(connection, message, wait) == ZMTP_MESSAGE;
}

void connection_close(Connection *connection) {
    Reader unused;
    if (!connection->open) return;
    flush(connection);
    stream_finish(connection->stream);
    /* Closing on unread bytes would reset the connection under our last words. */
    for (uint32_t began = now_ms(); !connection->fault && now_ms() - began < 1000;)
        connection_receive(connection, &unused, true);
    stream_close(connection->stream);
    connection->open = false;
}
