/* The law's settings, read from the `parameters` map of docs/protocol.md. Units are SI. */
#ifndef DROOPLINE_PARAMETERS_H
#define DROOPLINE_PARAMETERS_H

#include "msgpack.h"

enum { HISTORY = 256 }; /* samples: the most that the delay and the control period may add up to */

typedef struct {
    float p_setpoint, q_setpoint;
    float voltage_setpoint;   /* phase rms */
    float frequency_setpoint; /* Hz */
} Setpoints;

typedef struct {
    double sample_time;           /* as it was sent, for counting samples as the host does */
    unsigned period, tail, delay; /* samples */
} Timing;

typedef struct {
    Setpoints setpoints;
    Timing timing;
    float sample_time, delay_compensation;
    float model_inductance, model_resistance, model_capacitance;
    float p_droop, q_droop, power_filter, ramp_time, virtual_resistance, virtual_inductance;
    float voltage_kp, voltage_ki, error_feedback, reference_filter;
    float voltage_weight, switching_penalty, current_limit;
    float output_current_filter, output_current_share, output_current_decay, transient_resistance;
    bool exact_predictor;
    bool starts_steady; /* at step 0 the IBR is already running */
} Parameters;

/* A terminated sentence for the user. */
typedef struct {
    char text[160];
} Remark;

/* Adds both texts to the remark, and returns false. */
bool refuse(Remark *remark, const char *cause, Text subject);

/* Unless the link takes `plans`, the period is one sample and there is no tail. */
bool read_timing(Reader map, bool plans, Timing *timing, Remark *remark);

/* False, with the reason, if the map is faulty or asks for what this law does not do.
 * Otherwise the remark is a warning, or empty. */
bool read_parameters(Reader map, bool plans, Parameters *parameters, Remark *remark);

/* From a map with the four `*_setpoint` keys. If it is faulty, nothing changes. */
bool read_setpoints(Reader map, Setpoints *setpoints);

#endif
