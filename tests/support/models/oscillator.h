/* The law of the test models: a voltage source with P-f droop, and a resistance to the capacitor's
 * current that damps the filter. SI units. */
#include <math.h>

static void oscillate(double *angle, double dt, double peak, double droop, double p,
                      const double *i_c, double *u) {
    *angle += dt * (2 * M_PI * 50 - droop * p);
    for (int n = 0; n < 3; n++) u[n] = peak * cos(*angle - n * 2 * M_PI / 3) - 5 * i_c[n];
}
