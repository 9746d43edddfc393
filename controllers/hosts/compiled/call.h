/* A call into a user's library, and what came of it. */
#ifndef DROOPLINE_CALL_H
#define DROOPLINE_CALL_H

#include <stdint.h>

enum { LOG_BYTES = 2048 };

typedef struct {
    void *function;
    intptr_t words[12]; /* its integer and pointer arguments, in order */
    double reals[3];    /* and its floating-point ones */
    intptr_t result;
} Call;

typedef struct {
    int signal, exited, status; /* why a call did not return */
    int logged;                 /* bytes in `log` */
    char log[LOG_BYTES];
} Report;

#endif
