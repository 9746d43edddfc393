/* FMI 3, which an FMU's sources expect from whoever compiles them. Each FMU is a library of its
 * own, so FMI3_FUNCTION_PREFIX is ignored. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#define fmi3Version "3.0"
#define fmi3True true
#define fmi3False false
#define fmi3ClockActive true
#define fmi3ClockInactive false
#define fmi3FullName(name) name
#ifndef FMI3_Export
#define FMI3_Export
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef void *fmi3Instance, *fmi3InstanceEnvironment, *fmi3FMUState;
typedef float fmi3Float32;
typedef double fmi3Float64;
typedef int8_t fmi3Int8;
typedef uint8_t fmi3UInt8, fmi3Byte;
typedef int16_t fmi3Int16;
typedef uint16_t fmi3UInt16;
typedef int32_t fmi3Int32;
typedef uint32_t fmi3UInt32, fmi3ValueReference;
typedef int64_t fmi3Int64;
typedef uint64_t fmi3UInt64;
typedef bool fmi3Boolean, fmi3Clock;
typedef char fmi3Char;
typedef const char *fmi3String;
typedef const uint8_t *fmi3Binary;
typedef enum { fmi3OK, fmi3Warning, fmi3Discard, fmi3Error, fmi3Fatal } fmi3Status;
typedef enum {
    fmi3Independent, fmi3Constant, fmi3Fixed, fmi3Tunable, fmi3Discrete, fmi3Dependent
} fmi3DependencyKind;
typedef enum {
    fmi3IntervalNotYetKnown, fmi3IntervalUnchanged, fmi3IntervalChanged
} fmi3IntervalQualifier;

typedef void (*fmi3LogMessageCallback)(void *, fmi3Status, fmi3String, fmi3String);
typedef void (*fmi3ClockUpdateCallback)(void *);
typedef void (*fmi3IntermediateUpdateCallback)(void *, double, bool, bool, bool, bool, bool *,
                                               double *);
typedef void (*fmi3LockPreemptionCallback)(void), (*fmi3UnlockPreemptionCallback)(void);

#define FUNCTION_(result, name, ...) \
    typedef result fmi3##name##TYPE(__VA_ARGS__); \
    FMI3_Export fmi3##name##TYPE fmi3##name
#define METHOD_(name, ...) FUNCTION_(fmi3Status, name, fmi3Instance, ##__VA_ARGS__)
#define INSTANTIATE_(kind, ...) \
    FUNCTION_(fmi3Instance, Instantiate##kind, fmi3String, fmi3String, fmi3String, bool, bool, \
              __VA_ARGS__)
#define REFERENCES_ const fmi3ValueReference *, size_t
#define ACCESS_(type) \
    METHOD_(Get##type, REFERENCES_, fmi3##type *, size_t); \
    METHOD_(Set##type, REFERENCES_, const fmi3##type *, size_t)

FUNCTION_(const char *, GetVersion, void);
INSTANTIATE_(ModelExchange, void *, fmi3LogMessageCallback);
INSTANTIATE_(CoSimulation, bool, bool, REFERENCES_, void *, fmi3LogMessageCallback,
             fmi3IntermediateUpdateCallback);
INSTANTIATE_(ScheduledExecution, void *, fmi3LogMessageCallback, fmi3ClockUpdateCallback,
             fmi3LockPreemptionCallback, fmi3UnlockPreemptionCallback);
FUNCTION_(void, FreeInstance, fmi3Instance);
METHOD_(SetDebugLogging, bool, size_t, const fmi3String *);
METHOD_(EnterInitializationMode, bool, double, double, bool, double);
METHOD_(ExitInitializationMode); METHOD_(EnterEventMode); METHOD_(Terminate); METHOD_(Reset);
METHOD_(EnterConfigurationMode); METHOD_(ExitConfigurationMode);
ACCESS_(Float32); ACCESS_(Float64); ACCESS_(Boolean); ACCESS_(String);
ACCESS_(Int8); ACCESS_(Int16); ACCESS_(Int32); ACCESS_(Int64);
ACCESS_(UInt8); ACCESS_(UInt16); ACCESS_(UInt32); ACCESS_(UInt64);
METHOD_(GetBinary, REFERENCES_, size_t *, fmi3Binary *, size_t);
METHOD_(SetBinary, REFERENCES_, const size_t *, const fmi3Binary *, size_t);
METHOD_(GetClock, REFERENCES_, bool *); METHOD_(SetClock, REFERENCES_, const bool *);
METHOD_(GetNumberOfVariableDependencies, uint32_t, size_t *);
METHOD_(GetVariableDependencies, uint32_t, size_t *, uint32_t *, size_t *, fmi3DependencyKind *,
        size_t);
METHOD_(GetFMUState, void **); METHOD_(SetFMUState, void *); METHOD_(FreeFMUState, void **);
METHOD_(SerializedFMUStateSize, void *, size_t *);
METHOD_(SerializeFMUState, void *, uint8_t *, size_t);
METHOD_(DeserializeFMUState, const uint8_t *, size_t, void **);
METHOD_(GetDirectionalDerivative, REFERENCES_, REFERENCES_, const double *, size_t, double *,
        size_t);
METHOD_(GetAdjointDerivative, REFERENCES_, REFERENCES_, const double *, size_t, double *, size_t);
METHOD_(GetIntervalDecimal, REFERENCES_, double *, fmi3IntervalQualifier *);
METHOD_(GetIntervalFraction, REFERENCES_, uint64_t *, uint64_t *, fmi3IntervalQualifier *);
METHOD_(GetShiftDecimal, REFERENCES_, double *);
METHOD_(GetShiftFraction, REFERENCES_, uint64_t *, uint64_t *);
METHOD_(SetIntervalDecimal, REFERENCES_, const double *);
METHOD_(SetIntervalFraction, REFERENCES_, const uint64_t *, const uint64_t *);
METHOD_(SetShiftDecimal, REFERENCES_, const double *);
METHOD_(SetShiftFraction, REFERENCES_, const uint64_t *, const uint64_t *);
METHOD_(EvaluateDiscreteStates); METHOD_(EnterContinuousTimeMode); METHOD_(EnterStepMode);
METHOD_(UpdateDiscreteStates, bool *, bool *, bool *, bool *, bool *, double *);
METHOD_(CompletedIntegratorStep, bool, bool *, bool *);
METHOD_(SetTime, double);
METHOD_(SetContinuousStates, const double *, size_t);
METHOD_(GetContinuousStateDerivatives, double *, size_t);
METHOD_(GetEventIndicators, double *, size_t); METHOD_(GetContinuousStates, double *, size_t);
METHOD_(GetNominalsOfContinuousStates, double *, size_t);
METHOD_(GetNumberOfEventIndicators, size_t *); METHOD_(GetNumberOfContinuousStates, size_t *);
METHOD_(GetOutputDerivatives, REFERENCES_, const int32_t *, double *, size_t);
METHOD_(DoStep, double, double, bool, bool *, bool *, bool *, double *);
METHOD_(ActivateModelPartition, uint32_t, double);

#undef FUNCTION_
#undef METHOD_
#undef INSTANTIATE_
#undef REFERENCES_
#undef ACCESS_
#ifdef __cplusplus
}
#endif
