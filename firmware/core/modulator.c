#include "modulator.h"

#include <math.h>

static double within(double value, double least, double most) {
    return value < least ? least : value > most ? most : value;
}

bool modulator_start(Modulator *modulator, Reader options, const Timing *timing) {
    double ts = timing->sample_time, period = timing->period;
    Reader value = find_key(options, "carrier_frequency");
    double frequency = value.failed ? 1 / (period * ts) : read_exact(&value);
    if (!(frequency >= 1 && frequency <= fmin(2, 80 / period) / ts * (1 + 1e-9))) return false;
    *modulator = (Modulator){(int)timing->period, 0.5 / (frequency * ts)};
    return true;
}

void centred_duties(double alpha, double beta, double duties[3]) {
    double a = alpha, b = -0.5 * a + sqrt(0.75) * beta, c = -a - b;
    double offset = 0.5 - 0.5 * (fmax(a, fmax(b, c)) + fmin(a, fmin(b, c)));
    duties[0] = a + offset, duties[1] = b + offset, duties[2] = c + offset;
}

/* The tick nearest to a time in samples, from 0 to `last`. */
static int tick_at(double time, int last) { return (int)lrint(within(time * TICKS, 0, last)); }

void modulate(const Modulator *modulator, uint64_t step, const double duties[3], Plan *plan) {
    double slope = modulator->slope, number = floor(((double)step + 0.5 / TICKS) / slope);
    double began = number * slope - (double)step; /* that slope, in samples from now */
    bool rising = floor(number / 2) * 2 == number;
    plan->samples = modulator->period;
    plan->count = 0;
    int last = plan->samples * TICKS;
    for (int tick = 0; tick < last; began += slope, rising = !rising) {
        int end = tick_at(began + slope, last), edges[3];
        for (int leg = 0; leg < 3; leg++) {
            double share = within(rising ? duties[leg] : 1 - duties[leg], 0, 1);
            edges[leg] = tick_at(began + share * slope, end);
        }
        while (tick < end) {
            int state = 0, following = end;
            for (int leg = 0; leg < 3; leg++) {
                state |= ((tick < edges[leg]) == rising) << leg;
                if (edges[leg] > tick && edges[leg] < following) following = edges[leg];
            }
            plan_add(plan, tick, state);
            tick = following;
        }
    }
}
