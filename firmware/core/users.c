/* A controller written against droopline.h as the node's, run as the simulator runs it. */
#include <math.h>

#include "droopline.h"
#include "modulator.h"

#ifndef STATE_BYTES
#define STATE_BYTES 16384
#endif
#ifndef CONTROLLER_FILE
#define CONTROLLER_FILE "" /* the name that the scenario should give */
#endif

/* The keys that the broker leaves out while they have these values. */
static const struct {
    const char *key;
    float value;
} UNSENT[] = {
    {"plan_tail", 0},
    {"record_signals", 0},
    {"output_current_filter", INFINITY},
    {"output_current_share", 1},
    {"output_current_decay", 0},
    {"transient_resistance", 0},
    {"resync_rate", 0},
    {"dead_time", 0},
    {"dead_time_compensation", 1},
};

static union {
    uint8_t bytes[STATE_BYTES];
    long double aligned;
} self;

static struct {
    Reader keys, options;
    Timing timing;
    Modulator modulator;
    Setpoints unread;
    Remark misread; /* empty unless it asked for what is no number */
    bool plans, can_modulate, stepped, retired;
} node;

static float parameter(const droopline_host *host, const char *name, float otherwise) {
    (void)host;
    Reader value = find_key(node.options, name);
    bool is_option = !value.failed;
    if (!is_option) value = find_key(node.keys, name);
    bool found = !value.failed;
    float number = read_number(&value);
    if (!value.failed) return number;
    if (is_option && !*node.misread.text)
        refuse(&node.misread, "this option must be a plain number: ", text_of(name));
    if (!found && !strcmp(name, "control_period")) return (float)node.timing.sample_time;
    for (size_t n = 0; !found && n < sizeof UNSENT / sizeof *UNSENT; n++)
        if (!strcmp(name, UNSENT[n].key)) return UNSENT[n].value;
    return otherwise;
}

static void record(const droopline_host *host, const char *name, float value) {
    (void)host, (void)name, (void)value;
}

static bool start(Remark *remark) {
    static const droopline_host HOST = {parameter, record};
    node.stepped = node.retired = false;
    *remark->text = 0;
    memset(self.bytes, 0, droopline_size);
    const char *refusal = droopline_start(self.bytes, &HOST);
    if (refusal) return refuse(remark, "droopline_start says: ", text_of(refusal));
    *remark = node.misread;
    return !*remark->text;
}

static bool ends_with(Text text, const char *end) {
    size_t size = strlen(end);
    return text.size >= size && text_is((Text){text.start + text.size - size, size}, end);
}

bool controller_start(Reader map, bool plans, Remark *remark) {
    memset(&node, 0, sizeof node);
    node.keys = map;
    node.options = find_key(map, "options");
    node.plans = plans;
    *remark->text = 0;
    if (droopline_size > sizeof self.bytes)
        return refuse(remark, "droopline_size needs a larger ", text_of("STATE_BYTES"));
    if (!read_timing(map, plans, &node.timing, remark) || !start(remark)) return false;
    node.can_modulate = modulator_start(&node.modulator, node.options, &node.timing);

    Reader controller = find_key(map, "controller"), changes = find_key(map, "setpoint_changes");
    Text named = read_text(&controller);
    if (!ends_with(named, CONTROLLER_FILE))
        refuse(remark, "the firmware runs " CONTROLLER_FILE ", and the scenario names ", named);
    else if (read_array(&changes))
        refuse(remark, "the controller will not see its set-points change", text_of(""));
    return true;
}

bool controller_plans(void) { return node.plans; }

Setpoints *controller_setpoints(void) { return &node.unread; }

static const char STATE_RULE[] = "a switching state is 0 to 8";

/* These return the rule that the answer breaks, or NULL. */
static const char *plan_of_states(const droopline_answer *answer, Plan *plan) {
    if (answer->count < 1 || answer->count > DROOPLINE_MOST_STATES)
        return "a plan's count is 1 to 64";
    int tick = 0;
    plan->count = 0;
    for (int n = 0; n < answer->count; n++) {
        double ticks = (double)answer->times[n] / (node.timing.sample_time / TICKS);
        if (!(fabs(ticks) < LONGEST_PLAN * TICKS)) return "a plan's times are within 1024 samples";
        if (lrint(ticks) < tick) return "a plan's states start in order of time";
        if (answer->states[n] > BLOCKED) return STATE_RULE;
        tick = (int)lrint(ticks);
        plan_add(plan, tick, answer->states[n]);
    }
    plan->samples = (tick + TICKS - 1) / TICKS;
    if (plan->samples < (int)node.timing.period) plan->samples = (int)node.timing.period;
    /* A state that starts at the end is left no time. */
    if (entry_tick(plan->entries[plan->count - 1]) == plan->samples * TICKS) plan->count--;
    return plan_fault(plan);
}

static const char *plan_of(const droopline_answer *answer, const Measurement *m, Plan *plan) {
    double duties[3];
    if (!node.plans) return "this link takes only switching states: upgrade its other end";
    if (answer->kind == DROOPLINE_PLAN) return plan_of_states(answer, plan);
    if (answer->kind == DROOPLINE_VOLTAGE) {
        if (!isfinite(answer->alpha) || !isfinite(answer->beta)) return "a voltage is finite";
        double per_volt = 1 / (double)m->values[9];
        centred_duties((double)answer->alpha * per_volt, (double)answer->beta * per_volt, duties);
    } else if (answer->kind == DROOPLINE_DUTIES) {
        for (int leg = 0; leg < 3; leg++) {
            if (!isfinite(answer->duties[leg])) return "a duty cycle is finite";
            duties[leg] = (double)answer->duties[leg];
        }
    } else {
        return "an answer's `kind` is one that droopline.h has";
    }
    if (!node.can_modulate)
        return "options.carrier_frequency is a plain number of Hz, within the modulator's range";
    modulate(&node.modulator, m->step, duties, plan);
    return NULL;
}

int controller_decide(const Measurement *m, Plan *plan, Remark *remark) {
    if (!(m->values[9] > 0)) {
        node.retired = node.stepped;
        return BLOCKED;
    }
    if (node.retired && !start(remark)) return FAULTY;
    node.stepped = true;

    droopline_measurement given = {.step = (int64_t)m->step, .v_dc = m->values[9]};
    droopline_answer answer = {.state = DROOPLINE_BLOCKED};
    given.shadow = m->shadow;
    for (int n = 0; n < 3; n++)
        given.v[n] = m->values[n], given.i[n] = m->values[3 + n], given.i_out[n] = m->values[6 + n];
    droopline_step(self.bytes, &given, &answer);

    bool is_state = answer.kind == DROOPLINE_STATE;
    if (is_state && answer.state >= 0 && answer.state <= BLOCKED) return answer.state;
    const char *rule = is_state ? STATE_RULE : plan_of(&answer, m, plan);
    if (!rule) return PLANNED;
    *remark->text = 0;
    refuse(remark, "the controller broke a rule: ", text_of(rule));
    return FAULTY;
}
