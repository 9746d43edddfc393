#define _POSIX_C_SOURCE 200809L
#include "stream.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define SEND_S 10

uint32_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

void pause_ms(uint32_t time) { poll(NULL, 0, (int)time); }

/* A connected socket, or -1. */
static int connect_to(const struct sockaddr *address, size_t size) {
    struct timeval slice = {0, SLICE_MS * 1000}, limit = {SEND_S, 0};
    int fd = socket(address->sa_family, SOCK_STREAM, 0), on = 1;
    if (fd < 0) return -1;
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &slice, sizeof slice);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
    if (address->sa_family != AF_UNIX) setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (!connect(fd, address, (socklen_t)size)) return fd;
    close(fd);
    return -1;
}

int stream_dial(const Address *address) {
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

void stream_send(int stream, const uint8_t *bytes, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(stream, bytes + done, size - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) break;
        if (sent > 0) done += (size_t)sent;
    }
}

long stream_receive(int stream, uint8_t *bytes, size_t most, bool wait) {
    if (!wait && poll(&(struct pollfd){stream, POLLIN, 0}, 1, 0) < 1) return 0;
    ssize_t count = recv(stream, bytes, most, 0);
    if (count < 0 && (errno == EAGAIN || errno == EINTR)) return 0;
    return count > 0 ? (long)count : -1;
}

void stream_finish(int stream) { shutdown(stream, SHUT_WR); }
void stream_close(int stream) { close(stream); }
