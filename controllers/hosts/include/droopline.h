/* A controller in C. The same file runs in the simulator, in the POSIX node and on a board.
 *
 * Define the two functions and the size below. Keep all state in `self`, and none in globals: one
 * process may run the controllers of several IBRs. Numbers are single precision, in SI units.
 */
#ifndef DROOPLINE_H
#define DROOPLINE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { DROOPLINE_BLOCKED = 8 }; /* states 0 to 7 put legs a, b and c high by bits 0, 1 and 2 */
enum { DROOPLINE_MOST_STATES = 64 };

/* What runs the controller. It outlives `self`, so a controller may keep the pointer. */
typedef struct droopline_host droopline_host;
struct droopline_host {
    /* A number in `options`, or else one of the IBR's keys such as "p_droop", or else `otherwise`.
     * Call it from droopline_start only. */
    float (*parameter)(const droopline_host *host, const char *name, float otherwise);
    /* Makes the channel IBR.name, held until it is next given. A board ignores it. */
    void (*record)(const droopline_host *host, const char *name, float value);
};

typedef struct {
    int64_t step;                  /* the sample's number; it need not start at 0, and may jump */
    float v[3], i[3], i_out[3];    /* capacitor voltage, inductor and output current, by phase */
    float v_dc;
    int shadow;                    /* the answer will be compared, and not applied */
} droopline_measurement;

/* For one control period, which starts `delay_samples` after the measurement. */
typedef struct {
    enum { DROOPLINE_STATE, DROOPLINE_DUTIES, DROOPLINE_VOLTAGE, DROOPLINE_PLAN } kind;
    int state;                     /* held for the period. It arrives as DROOPLINE_BLOCKED */
    float duties[3];               /* 0 to 1, against a carrier at options.carrier_frequency */
    float alpha, beta;             /* the mean bridge voltage (peak V), modulated likewise */
    int count;                     /* of a plan's states */
    uint8_t states[DROOPLINE_MOST_STATES];
    float times[DROOPLINE_MOST_STATES]; /* when each starts: s from the plan's start, the first 0 */
} droopline_answer;

/* The bytes that `self` needs. */
extern const size_t droopline_size;

/* `self` is all zeros. Called before the first step, and whenever the IBR rejoins the grid.
 * Returns NULL, or the reason why the controller cannot run. */
const char *droopline_start(void *self, const droopline_host *host);

/* Called once in each control period. */
void droopline_step(void *self, const droopline_measurement *m, droopline_answer *answer);

#ifdef __cplusplus
}
#endif
#endif
