/* A co-simulation FMU of version FMI, whose state is global. References: 1 the capacitor's current
 * (and 2 and 3 in FMI 2), 4 power, 5 the voltage (6 and 7), 8 its peak, 9 trouble, 10 running,
 * 11 the number in resources/number.txt. */
#include <stdio.h>
#include <string.h>

#include "oscillator.h"

static double values[12], angle, now;
static int alive, initialized;

static void *create(const char *resources) {
    char path[4096];
    snprintf(path, sizeof path, "%snumber.txt", resources);
    FILE *file = fopen(path, "r");
    if (alive || !file || fscanf(file, "%lf", values + 11) != 1) return NULL;
    fclose(file);
    alive = 1, initialized = 0, values[8] = 0.28, angle = now = 0;
    return values;
}

static int advance(double time, double dt) {
    if (!initialized || fabs(time - now) > 1e-12) return 3;
    oscillate(&angle, dt, 1e3 * values[8], 0x1p-14, 1e3 * values[4], values + 1, values + 5);
    now = time + dt, values[10] = 1;
    return (int)values[9];
}

#if FMI == 2
#include "fmi2Functions.h"
#define F(name, ...) fmi2Status fmi2##name(fmi2Component c, ##__VA_ARGS__)
#define ACCESS(type) \
    F(Get##type, const unsigned r[], size_t n, fmi2##type v[]) { while (n--) v[n] = values[r[n]]; return 0; } \
    F(Set##type, const unsigned r[], size_t n, const fmi2##type v[]) { while (n--) values[r[n]] = v[n]; return 0; }
static const fmi2CallbackFunctions *host;

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String uri,
                              const fmi2CallbackFunctions *callbacks, int visible, int logging) {
    char folder[4000];
    snprintf(folder, sizeof folder, "%s/", uri + strlen("file://"));
    host = callbacks;
    host->freeMemory(host->allocateMemory(1, 1));
    return type == fmi2CoSimulation && !strcmp(guid, "{token}") ? create(folder) : NULL;
}
void fmi2FreeInstance(fmi2Component c) { alive = 0; }
F(SetupExperiment, int a, double b, double start, int d, double e) { return now = start, 0; }
F(EnterInitializationMode) { return 0; }
ACCESS(Real) ACCESS(Integer) ACCESS(Boolean)
F(DoStep, double time, double dt, int final) {
    int status = advance(time, dt);
    if (status) host->logger(NULL, "", status, "", "trouble number %d", status);
    return status;
}
#else
#include "fmi3Functions.h"
#define F(name, ...) fmi3Status fmi3##name(fmi3Instance c, ##__VA_ARGS__)
#define EACH(statement) { \
    size_t k = 0; \
    for (size_t i = 0; i < n; i++) \
        for (unsigned at = r[i]; at < r[i] + (r[i] == 1 || r[i] == 5 ? 3 : 1); at++, k++) statement; \
    return k == count ? 0 : 3; }
#define ACCESS(type) \
    F(Get##type, const uint32_t r[], size_t n, fmi3##type v[], size_t count) EACH(v[k] = values[at]) \
    F(Set##type, const uint32_t r[], size_t n, const fmi3##type v[], size_t count) EACH(values[at] = v[k])
static fmi3LogMessageCallback logger;

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
        bool visible, bool logging, bool events, bool early, const uint32_t required[], size_t n,
        void *host, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    logger = log;
    return !events && !strcmp(token, "{token}") ? create(resources) : NULL;
}
void fmi3FreeInstance(fmi3Instance c) { alive = 0; }
F(EnterInitializationMode, bool a, double b, double start, bool d, double e) { return now = start, 0; }
ACCESS(Float64) ACCESS(Float32) ACCESS(Int32) ACCESS(Boolean)
F(DoStep, double time, double dt, bool final, bool *event, bool *stop, bool *early, double *last) {
    int status = advance(time, dt);
    *event = *early = false, *stop = status == 9, *last = now;
    if (status % 9) logger(NULL, status, "", "trouble number 100%s");
    return status % 9;
}
#endif
F(ExitInitializationMode) { return initialized = 1, 0; }
F(Terminate) { return initialized ? 0 : 3; }
