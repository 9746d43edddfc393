/* A TCP relay on loopback that holds every answer for a time by the wall clock.
 * Usage: relay LISTENING_FD PLANT_PORT MICROSECONDS. It ends when its standard input closes.
 * It polls and yields while there is traffic, as the plant and nodes do: a sleep is not punctual. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { LINKS = 16, HELD = 64, BYTES = 4096, IDLE_NS = 20000000 };

typedef struct {
    int64_t due;
    ssize_t size; /* not positive at the end of the stream */
    char bytes[BYTES];
} Chunk;

static struct {
    Chunk held[HELD];
    unsigned taken, given;
} queues[LINKS];

static struct pollfd fds[2 + 2 * LINKS]; /* standard input, listener, then each node and plant */

static int64_t now_ns(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (int64_t)t.tv_sec * 1000000000 + t.tv_nsec;
}

static void join(struct pollfd *pair, int port) {
    struct sockaddr_in plant = {.sin_family = AF_INET, .sin_port = htons(port)};
    plant.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    pair[0] = (struct pollfd){accept(fds[1].fd, NULL, NULL), POLLIN, 0};
    pair[1] = (struct pollfd){socket(AF_INET, SOCK_STREAM, 0), POLLIN, 0};
    if (connect(pair[1].fd, (struct sockaddr *)&plant, sizeof plant)) exit(1);
    for (int end = 0, on = 1; end < 2; end++)
        setsockopt(pair[end].fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

static void pass(struct pollfd *pair, int to, const Chunk *chunk) {
    if (chunk->size > 0 && send(pair[to].fd, chunk->bytes, chunk->size, MSG_NOSIGNAL) > 0) return;
    for (int end = 0; end < 2; end++) {
        close(pair[end].fd);
        pair[end].fd = -1;
    }
}

int main(int count, char **words) {
    if (count != 4) return 2;
    int64_t delay = atoll(words[3]) * 1000, busy_until = 0;
    int links = 0;
    fds[0] = (struct pollfd){STDIN_FILENO, POLLIN, 0};
    fds[1] = (struct pollfd){atoi(words[1]), POLLIN, 0};
    while (!fds[0].revents) {
        if (poll(fds, 2 + 2 * links, now_ns() < busy_until ? 0 : -1) > 0)
            busy_until = now_ns() + delay + IDLE_NS;
        if (fds[1].revents) {
            if (links == LINKS) return 1;
            join(&fds[2 + 2 * links++], atoi(words[2]));
        }
        for (int n = 0; n < links; n++) {
            struct pollfd *pair = &fds[2 + 2 * n];
            Chunk measurement, *held = queues[n].held;
            if (pair[1].revents) {
                measurement.size = read(pair[1].fd, measurement.bytes, BYTES);
                pass(pair, 0, &measurement);
            }
            if (pair[0].revents && queues[n].taken - queues[n].given < HELD) {
                Chunk *answer = &held[queues[n].taken++ % HELD];
                answer->size = read(pair[0].fd, answer->bytes, BYTES);
                answer->due = now_ns() + delay;
            }
            while (queues[n].given != queues[n].taken && held[queues[n].given % HELD].due <= now_ns())
                pass(pair, 1, &held[queues[n].given++ % HELD]);
        }
        sched_yield();
    }
    return 0;
}
