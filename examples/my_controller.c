/* Droop with voltage and current loops, whose gains follow the filter and the delay:
 *     droopline run examples/my_c_controller.toml
 * It calls nothing of libm but sqrtf, which is exact, so a board computes the same bits. */
#include <math.h>

#include "droopline.h"

typedef struct { float x, y; } Vector; /* alpha + j beta, or d + j q */
typedef struct {
    const droopline_host *host;
    float dt, omega, peak, p_set, q_set, p_droop, q_droop, smoothing, rise, kv, ki, kc, damping;
    float susceptance, limit, p, q, ramp;
    Vector frame, steady, integral;
} State;
const size_t droopline_size = sizeof(State);

static Vector times(Vector a, Vector b) { return (Vector){a.x*b.x - a.y*b.y, a.x*b.y + a.y*b.x}; }
static Vector plus(Vector a, float k, Vector b) { return (Vector){a.x + k * b.x, a.y + k * b.y}; }
static Vector turn(float angle) { return (Vector){1 - angle*angle/2, angle - angle*angle*angle/6}; }
static float length(Vector a) { return sqrtf(a.x * a.x + a.y * a.y); }
static Vector park(const float *abc, Vector frame) {
    Vector fixed = {(2 * abc[0] - abc[1] - abc[2]) / 3, (abc[1] - abc[2]) * 0.57735027f};
    return times(fixed, (Vector){frame.x, -frame.y});
}

const char *droopline_start(void *self, const droopline_host *host) {
    State *s = self;
#define GET(name, otherwise) host->parameter(host, name, otherwise)
    s->host = host, s->dt = GET("control_period", 0);
    s->omega = 6.2831853f * GET("frequency_setpoint", 50);
    s->peak = 1.4142136f * GET("voltage_setpoint", 230), s->limit = GET("current_limit", INFINITY);
    s->p_set = GET("p_setpoint", 0), s->p_droop = GET("p_droop", 0);
    s->q_set = GET("q_setpoint", 0), s->q_droop = GET("q_droop", 0);
    s->smoothing = s->dt * GET("power_filter", 31.4f), s->rise = s->dt / GET("ramp_time", 0.02f);
    float farads = GET("model_capacitance", 0), ohms = sqrtf(GET("model_inductance", 0) / farads);
    float lag = (GET("delay_samples", 1) * GET("sample_time", 0) + s->dt / 2) / (ohms * farads);
    /* The lag is in radians of the filter's resonance. Past 0.2, the loops can only damp that. */
    Vector k = lag > 0.2f ? (Vector){4, 0.22f} : lag > 0.12f ? (Vector){2, 1.2f} : (Vector){3, 3};
    s->kv = GET("voltage_gain", k.x / ohms), s->kc = GET("current_gain", k.y * ohms); /* A/V, V/A */
    s->ki = GET("integral_gain", 20 * s->kv), s->damping = GET("damping", 0.11f * ohms);
    s->susceptance = s->omega * farads;
    return lag < 0.8f ? NULL : "the delay and half the control period must be under 0.8 sqrt(LC)";
}

void droopline_step(void *self, const droopline_measurement *m, droopline_answer *answer) {
    State *s = self;
    if (length(s->frame) == 0) { /* the first step: take up the bus's voltage, if it has one */
        Vector bus = park(m->v, (Vector){1, 0});
        s->ramp = length(bus) / s->peak, s->frame = s->ramp > 0.1f ? bus : (Vector){1, 0};
    }
    s->frame = plus((Vector){0, 0}, 1 / length(s->frame), s->frame);
    Vector v = park(m->v, s->frame), i = park(m->i, s->frame), out = park(m->i_out, s->frame);
    s->p += s->smoothing * (1.5f * (v.x * out.x + v.y * out.y) - s->p);
    s->q += s->smoothing * (1.5f * (v.y * out.x - v.x * out.y) - s->q);
    s->ramp = s->ramp + s->rise < 1 ? s->ramp + s->rise : 1;
    float angle = s->dt * (s->omega - s->p_droop * (s->p - s->p_set));
    Vector error = {s->ramp * (s->peak - s->q_droop * (s->q - s->q_set)) - v.x, -v.y};
    Vector swing = plus(out, -1, s->steady); /* a resistance to this alone damps the droop */
    s->steady = plus(s->steady, 3 * s->dt, swing), error = plus(error, -s->damping, swing);
    Vector drawn = plus(out, s->susceptance, (Vector){-v.y, v.x}); /* by grid and capacitor */
    Vector wanted = plus(plus(s->integral, s->kv, error), 1, drawn);
    if (length(wanted) > s->limit) wanted = plus((Vector){0, 0}, s->limit / length(wanted), wanted);
    else if (!m->shadow) s->integral = plus(s->integral, s->ki * s->dt, error);
    s->frame = times(s->frame, turn(angle));
    Vector u = times(plus(v, s->kc, plus(wanted, -1, i)), s->frame);
    answer->kind = DROOPLINE_VOLTAGE, answer->alpha = u.x, answer->beta = u.y;
    s->host->record(s->host, "p_filtered", s->p);
}
