/* FMI 2, which an FMU's sources expect from whoever compiles them. Each FMU is a library of its
 * own, so FMI2_FUNCTION_PREFIX is ignored. */
#pragma once

#include <stdlib.h>

#define fmi2Version "2.0"
#define fmi2TypesPlatform "default"
#define fmi2True 1
#define fmi2False 0
#define fmi2FullName(name) name
#ifndef FMI2_Export
#define FMI2_Export
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef void *fmi2Component, *fmi2ComponentEnvironment, *fmi2FMUstate;
typedef unsigned int fmi2ValueReference;
typedef double fmi2Real;
typedef int fmi2Integer, fmi2Boolean;
typedef char fmi2Char, fmi2Byte;
typedef const char *fmi2String;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error, fmi2Fatal, fmi2Pending } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum {
    fmi2DoStepStatus, fmi2PendingStatus, fmi2LastSuccessfulTime, fmi2Terminated
} fmi2StatusKind;

typedef void (*fmi2CallbackLogger)(void *, fmi2String, fmi2Status, fmi2String, fmi2String, ...);
typedef void *(*fmi2CallbackAllocateMemory)(size_t, size_t);
typedef void (*fmi2CallbackFreeMemory)(void *);
typedef void (*fmi2StepFinished)(void *, fmi2Status);
typedef struct {
    fmi2CallbackLogger logger;
    fmi2CallbackAllocateMemory allocateMemory;
    fmi2CallbackFreeMemory freeMemory;
    fmi2StepFinished stepFinished;
    fmi2ComponentEnvironment componentEnvironment;
} fmi2CallbackFunctions;
typedef struct {
    fmi2Boolean newDiscreteStatesNeeded, terminateSimulation, nominalsOfContinuousStatesChanged,
        valuesOfContinuousStatesChanged, nextEventTimeDefined;
    fmi2Real nextEventTime;
} fmi2EventInfo;

#define FUNCTION_(result, name, ...) \
    typedef result fmi2##name##TYPE(__VA_ARGS__); \
    FMI2_Export fmi2##name##TYPE fmi2##name
#define METHOD_(name, ...) FUNCTION_(fmi2Status, name, fmi2Component, ##__VA_ARGS__)
#define REFERENCES_ const fmi2ValueReference *, size_t
#define ACCESS_(type) \
    METHOD_(Get##type, REFERENCES_, fmi2##type *); \
    METHOD_(Set##type, REFERENCES_, const fmi2##type *); \
    METHOD_(Get##type##Status, fmi2StatusKind, fmi2##type *)

FUNCTION_(const char *, GetTypesPlatform, void);
FUNCTION_(const char *, GetVersion, void);
FUNCTION_(fmi2Component, Instantiate, fmi2String, fmi2Type, fmi2String, fmi2String,
          const fmi2CallbackFunctions *, int, int);
FUNCTION_(void, FreeInstance, fmi2Component);
METHOD_(SetDebugLogging, int, size_t, const fmi2String *);
METHOD_(SetupExperiment, int, double, double, int, double);
METHOD_(EnterInitializationMode); METHOD_(ExitInitializationMode);
METHOD_(Terminate); METHOD_(Reset);
ACCESS_(Real); ACCESS_(Integer); ACCESS_(Boolean); ACCESS_(String);
METHOD_(GetFMUstate, void **); METHOD_(SetFMUstate, void *); METHOD_(FreeFMUstate, void **);
METHOD_(SerializedFMUstateSize, void *, size_t *);
METHOD_(SerializeFMUstate, void *, char *, size_t);
METHOD_(DeSerializeFMUstate, const char *, size_t, void **);
METHOD_(GetDirectionalDerivative, REFERENCES_, REFERENCES_, const double *, double *);
METHOD_(EnterEventMode); METHOD_(EnterContinuousTimeMode);
METHOD_(NewDiscreteStates, fmi2EventInfo *);
METHOD_(CompletedIntegratorStep, int, int *, int *);
METHOD_(SetTime, double);
METHOD_(SetContinuousStates, const double *, size_t);
METHOD_(GetDerivatives, double *, size_t); METHOD_(GetEventIndicators, double *, size_t);
METHOD_(GetContinuousStates, double *, size_t);
METHOD_(GetNominalsOfContinuousStates, double *, size_t);
METHOD_(SetRealInputDerivatives, REFERENCES_, const int *, const double *);
METHOD_(GetRealOutputDerivatives, REFERENCES_, const int *, double *);
METHOD_(DoStep, double, double, int); METHOD_(CancelStep);
METHOD_(GetStatus, fmi2StatusKind, fmi2Status *);

#undef FUNCTION_
#undef METHOD_
#undef REFERENCES_
#undef ACCESS_
#ifdef __cplusplus
}
#endif
