/* When to poll and when to sleep. Waking a sleeping process costs about a sample period, so a
 * short wait polls, yielding the core between looks; a long one, or a crowded host, sleeps. */
#ifndef DROOPLINE_WAITING_H
#define DROOPLINE_WAITING_H

#include <poll.h>
#include <sched.h>
#include <stdint.h>
#include <time.h>

enum {
    SPIN_NS = 1000000,       /* longest wait worth polling through; a round of 60 nodes fits */
    LOST_SLICE_NS = 1000000, /* a yield this long went to some other program */
    MAX_DEBT_NS = 10000000,  /* time lost that way before polling is given up */
    DEBT_DECAY = 20,         /* debt drains at 1/20 of the clock: at most 5 % is lost */
    SLICE_NS = 50000000,     /* longest stay in C without a look at signals and commands */
};

typedef struct {
    int64_t debt_clears; /* when the time lost to other programs is forgiven */
    int64_t resumed;     /* when the last yield returned; it spares the caller a clock reading */
    int patient;         /* the last wait was long, so the next will be too */
} Waiter;

static inline int64_t now_ns(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (int64_t)t.tv_sec * 1000000000 + t.tv_nsec;
}

/* Yields and returns 1 if the caller should look again; returns 0 if it should sleep. */
static inline int waiter_yield(Waiter *w, int64_t now) {
    if (w->debt_clears - now > (int64_t)MAX_DEBT_NS * DEBT_DECAY) return 0;
    sched_yield();
    w->resumed = now_ns();
    int64_t lost = w->resumed - now;
    if (lost > LOST_SLICE_NS) {
        if (lost > MAX_DEBT_NS / 2) lost = MAX_DEBT_NS / 2; /* one long stall proves nothing */
        w->debt_clears = (w->debt_clears > now ? w->debt_clears : now) + lost * DEBT_DECAY;
    }
    return 1;
}

/* As waiter_yield, within a wait of unknown length that started at `began`. */
static inline int waiter_spin(Waiter *w, int64_t began, int64_t now) {
    return !w->patient && now - began < SPIN_NS && waiter_yield(w, now);
}

static inline void waiter_done(Waiter *w, int64_t began, int64_t now) {
    w->patient = now - began > SPIN_NS;
}

static inline int sleep_on(struct pollfd *fds, int count, int64_t timeout_ns) {
    struct timespec t = {timeout_ns / 1000000000, timeout_ns % 1000000000};
    return ppoll(fds, (nfds_t)count, &t, NULL);
}

#endif
