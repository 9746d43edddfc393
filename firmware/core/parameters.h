/* The law's settings, read from the `parameters` map of docs/protocol.md. Units are SI. */
#ifndef DROOPLINE_PARAMETERS_H
#define DROOPLINE_PARAMETERS_H

#include "msgpack.h"

enum { MAX_DELAY = 16 };

typedef struct {
    float p_setpoint, q_setpoint;
    float voltage_setpoint;   /* phase rms */
    float frequency_setpoint; /* Hz */
} Setpoints;

typedef struct {
    Setpoints setpoints;
    float sample_time, delay_samples, delay_compensation;
    float model_inductance, model_resistance, model_capacitance;
    float p_droop, q_droop, power_filter, ramp_time, virtual_resistance, virtual_inductance;
    float voltage_kp, voltage_ki, error_feedback, reference_filter;
    float voltage_weight, switching_penalty, current_limit;
    bool exact_predictor;
    double exact_sample_time; /* as it was sent; only for counting samples, at the start */
} Parameters;

/* A terminated sentence for the user. */
typedef struct {
    char text[160];
} Remark;

/* False, with the reason, if the map is faulty or asks for what this law does not do.
 * Otherwise the remark is a warning, or empty. */
bool read_parameters(Reader map, Parameters *parameters, Remark *remark);

/* From a map with the four `*_setpoint` keys. If it is faulty, nothing changes. */
bool read_setpoints(Reader map, Setpoints *setpoints);

#endif
