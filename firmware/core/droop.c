#include "droop.h"

#define NOISE_FLOOR 0.1f   /* per unit; below it a bus has no angle to speak of */
#define LIVE_BUS 0.5f      /* per unit; above it we synchronize before switching */
#define SYNC_TIME 0.02     /* s spent locking on, with the bridge blocked */
#define LOCK_RATE 300.0f   /* rad/s, of that lock */
#define HANDOVER_TIME 0.1f /* s, time constant from the bus's amplitude to our own */
#define RESTART_GAP 0.1    /* s without measurements, after which our angle is worthless */

/* The angle is summed as an integer, which wraps by itself and never rounds. A float sum rounds
 * each increment, and the bias of that is a frequency error, which droop turns into power. */
static uint64_t phase_of(float angle) {
    float turns = angle * (1 / TAU);
    if (!(fabsf(turns) < 0x1p23f)) return 0; /* whole turns, or NaN */
    float counts = (turns - (float)(int32_t)turns) * 0x1p31f;
    int32_t high = (int32_t)counts, low = (int32_t)((counts - (float)high) * 0x1p31f);
    return ((uint64_t)high << 33) + ((uint64_t)low << 2);
}

static float angle_of(uint64_t phase) {
    float turns = (float)(uint32_t)(phase >> 32) * 0x1p-32f;
    return TAU * (turns > 0.5f ? turns - 1 : turns);
}

void droop_start(Droop *droop, const Parameters *par) {
    float dt = (float)par->timing.period * par->sample_time;
    *droop = (Droop){
        .dt = dt,
        .smoothing = -expm1f(-par->power_filter * dt),
        .splits_current = par->output_current_filter < INFINITY,
        .steady_smoothing = -expm1f(-par->output_current_filter * dt),
        .remainder_kept = 1 + expm1f(-par->output_current_decay * par->sample_time),
    };
    /* Counted once, by the host's own sums in double precision. How they round decides a whole
     * sample: 20 ms are 999 samples of 20 us. */
    double ts = par->timing.sample_time;
    droop->sync_samples = (uint32_t)(SYNC_TIME / ts);
    droop->longest_gap = (uint32_t)(RESTART_GAP / ts) + 1;
    while (droop->longest_gap * ts > RESTART_GAP) droop->longest_gap--;
}

void droop_update(Droop *droop, const Parameters *par, uint64_t step, Vector v, Vector i_out,
                  bool shadow) {
    const Setpoints *set = &par->setpoints;
    float ts = par->sample_time, dt = droop->dt;
    float v_set = 1.41421356f * set->voltage_setpoint, omega_set = TAU * set->frequency_setpoint;
    Vector power = scaled(1.5f, times(v, conjugate(i_out)));
    uint64_t gap = step - droop->last_step;

    bool starting = !droop->running || gap > droop->longest_gap;
    if (starting) {
        float level = length(v);
        droop->p = power.re;
        droop->q = power.im;
        droop->phase = level > NOISE_FLOOR * v_set ? phase_of(atan2f(v.im, v.re))
                                                   : phase_of(omega_set * ts) * step;
        float mismatch = level - (v_set - par->q_droop * (droop->q - set->q_setpoint));
        bool live = level > LIVE_BUS * v_set;
        droop->ramp = live ? 0 : -mismatch;
        droop->trim = live ? mismatch : 0;
        droop->syncing_until = live ? step + droop->sync_samples : 0;
        if (par->starts_steady && !step && level > NOISE_FLOOR * v_set) {
            /* The d axis lies along the voltage behind the virtual impedance. */
            Vector drop = vector(par->virtual_resistance, omega_set * par->virtual_inductance);
            Vector inner = plus(v, times(drop, i_out));
            droop->phase = phase_of(atan2f(inner.im, inner.re));
            droop->ramp = droop->trim = 0;
            droop->syncing_until = 0;
        }
    } else {
        droop->phase += phase_of(droop->omega * ts) * gap;
    }
    droop->running = true;
    droop->last_step = step;
    droop->following = shadow || step < droop->syncing_until;

    droop->p += droop->smoothing * (power.re - droop->p);
    droop->q += droop->smoothing * (power.im - droop->q);
    droop->omega = omega_set - par->p_droop * (droop->p - set->p_setpoint);
    droop->ramp = larger(0, droop->ramp - v_set * dt / larger(par->ramp_time, dt));
    float amplitude =
        v_set - par->q_droop * (droop->q - set->q_setpoint) - droop->ramp + droop->trim;

    droop->frame = rotation(angle_of(droop->phase));
    Vector to_dq = conjugate(droop->frame);
    Vector impedance = vector(par->virtual_resistance, droop->omega * par->virtual_inductance);
    Vector current = times(i_out, to_dq);
    droop->reference = vector(amplitude, 0);
    if (droop->splits_current) {
        if (starting) droop->steady = current;
        droop->steady =
            plus(droop->steady, scaled(droop->steady_smoothing, minus(current, droop->steady)));
        Vector beyond = minus(current, droop->steady);
        droop->remainder = scaled(par->output_current_share, beyond);
        droop->reference = minus(droop->reference, scaled(par->transient_resistance, beyond));
        current = plus(droop->steady, droop->remainder);
    }
    droop->reference = minus(droop->reference, times(impedance, current));
    if (droop->following) {
        Vector error = minus(times(v, to_dq), droop->reference);
        droop->trim += LOCK_RATE * dt * error.re;
        droop->omega += LOCK_RATE * error.im / v_set;
    } else {
        droop->trim -= droop->trim * dt * (1 / HANDOVER_TIME);
    }
}
