/* Carrier PWM, tick for tick as in controllers/modulator.pyx. That takes double precision. */
#ifndef DROOPLINE_MODULATOR_H
#define DROOPLINE_MODULATOR_H

#include "controller.h"

typedef struct {
    int period;   /* samples */
    double slope; /* samples from a peak of the carrier to a valley */
} Modulator;

/* From `options.carrier_frequency`. False if that is no number, or out of range. */
bool modulator_start(Modulator *modulator, Reader options, const Timing *timing);

/* The duty cycles that give this voltage, per volt of DC, centred between the rails. */
void centred_duties(double alpha, double beta, double duties[3]);

void modulate(const Modulator *modulator, uint64_t step, const double duties[3], Plan *plan);

#endif
