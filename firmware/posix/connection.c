#define _POSIX_C_SOURCE 200809L
#include "connection.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define HANDSHAKE_S 10
#define RETRY_MS 50
#define SIGNATURE_BYTES 11

double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

bool parse_address(const char *text, Address *address) {
    bool local = !strncmp(text, "ipc://", 6);
    int used = 0;
    *address = (Address){.host = ""};
    if (local || !strncmp(text, "tcp://", 6)) text += 6;
    if (local) sscanf(text, "%107[^\n]%n", address->path, &used);
    else sscanf(text, "%255[^:/]:%5[0-9]%n", address->host, address->port, &used);
    return used && !text[used] && atol(address->port) < 65536;
}

/* A connected socket, or -1. */
static int connect_to(const struct sockaddr *address, size_t size) {
    struct timeval slice = {0, (long)(SLICE_S * 1e6)}, limit = {HANDSHAKE_S, 0};
    int fd = socket(address->sa_family, SOCK_STREAM, 0), on = 1;
    if (fd < 0) return -1;
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &slice, sizeof slice);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
    if (address->sa_family != AF_UNIX) setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (!connect(fd, address, (socklen_t)size)) return fd;
    close(fd);
    return -1;
}

static int dial(const Address *address) {
    if (*address->path) {
        struct sockaddr_un local = {.sun_family = AF_UNIX};
        size_t size = strlen(address->path);
        if (size >= sizeof local.sun_path) return -1;
        memcpy(local.sun_path, address->path, size);
        if (*local.sun_path == '@') *local.sun_path = 0; /* Linux's abstract namespace */
        return connect_to((struct sockaddr *)&local, offsetof(struct sockaddr_un, sun_path) + size);
    }
    struct addrinfo *found, wanted = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM};
    if (getaddrinfo(address->host, address->port, &wanted, &found)) return -1;
    int fd = connect_to(found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return fd;
}

/* A failure is left to the next read, which may first find the peer's last words. */
static void flush(Connection *connection) {
    for (size_t done = 0; done < connection->queued;) {
        ssize_t sent = send(connection->fd, connection->outbox + done, connection->queued - done,
                            MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) break;
        if (sent > 0) done += (size_t)sent;
    }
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
        if (!wait && poll(&(struct pollfd){connection->fd, POLLIN, 0}, 1, 0) < 1) break;
        size_t room = zmtp_make_room(zmtp);
        ssize_t count = recv(connection->fd, zmtp->buffer + zmtp->received, room, 0);
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) break;
        if (count > 0) zmtp->received += (size_t)count;
        else connection->fault = "closed the connection";
    }
    return ZMTP_MORE;
}

bool connection_open(Connection *connection, const Address *address, double patience_s,
                     uint8_t *buffer, size_t capacity) {
    *connection = (Connection){.zmtp = {.buffer = buffer, .capacity = capacity}};
    double deadline = now_s() + patience_s;
    while ((connection->fd = dial(address)) < 0 && now_s() < deadline) poll(NULL, 0, RETRY_MS);
    if (connection->fd < 0) connection->fault = "cannot be reached";

    /* The rest follows the peer's greeting: a libzmq that wants CURVE hangs up on a whole NULL
     * greeting before it has said so. */
    memcpy(connection->outbox, ZMTP_OPENING, connection->queued = SIGNATURE_BYTES);
    deadline = now_s() + HANDSHAKE_S;
    Reader unused;
    while (!connection->fault && next_event(connection, &unused, true) != ZMTP_READY)
        if (now_s() > deadline) connection->fault = "did not finish the ZMTP handshake";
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
    flush(connection);
    shutdown(connection->fd, SHUT_WR);
    /* Closing on unread bytes would reset the connection under our last words. */
    for (double until = now_s() + 1; !connection->fault && now_s() < until;)
        connection_receive(connection, &unused, true);
    close(connection->fd);
}
