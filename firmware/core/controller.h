/* What a node runs: built_in.c, or users.c around a controller written against droopline.h. */
#ifndef DROOPLINE_CONTROLLER_H
#define DROOPLINE_CONTROLLER_H

#include "parameters.h"
#include "plan.h" /* the host's own, in protocol/step_link */

enum { FAULTY = -1 };

typedef struct {
    uint64_t step;
    bool shadow;
    float values[VALUES]; /* v, i and i_out of phases a, b and c, then the DC voltage */
    const Plan *instead;  /* what the bridge plays in place of a lost plan; else empty */
} Measurement;

/* `map` must stay valid. `plans` says whether the link takes them. False, with the reason, if the
 * controller cannot run; otherwise the remark is a warning, or empty. */
bool controller_start(Reader map, bool plans, Remark *remark);

/* Whether it may answer with plans. */
bool controller_plans(void);

/* They may be changed between steps. */
Setpoints *controller_setpoints(void);

/* Returns a state; or PLANNED, having filled in `plan`; or FAULTY, with the reason. */
int controller_decide(const Measurement *m, Plan *plan, Remark *remark);

#endif
