/* The built-in law as the node's controller. */
#include "law.h"

static Law law;

bool controller_start(Reader map, bool plans, Remark *remark) {
    Parameters parameters;
    if (!read_parameters(map, plans, &parameters, remark)) return false;
    law_start(&law, &parameters);
    return true;
}

bool controller_plans(void) {
    return law.parameters.timing.period + law.parameters.timing.tail > 1;
}

Setpoints *controller_setpoints(void) { return &law.parameters.setpoints; }

int controller_decide(const Measurement *m, Plan *plan, Remark *remark) {
    (void)remark;
    return law_decide(&law, m, plan);
}
