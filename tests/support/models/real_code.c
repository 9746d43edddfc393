/* An IEEE/CIGRE model in the manner of public ones: kV, kA and MW, Microsoft's words, a global. */
#include <windows.h>

#include "IEEE_Cigre_DLLInterface.h"
#include "oscillator.h"

#ifndef STEP
#define STEP 50e-6
#endif
#define T(name) IEEE_Cigre_DLLInterface_DataType_##name##_T
typedef IEEE_Cigre_DLLInterface_Instance Instance;

typedef struct { int16_T Vdc; double IL[3], Ioa, Iob, Ioc, P; float Pref; } Inputs;
typedef struct { uint8_T Enable; double Ea, Eb, Ec; float m[3], d[3]; int8_T g[3]; int32_T calls;
                 double echo[3]; uint16_T state; } Outputs;
typedef struct { int8_T trouble; double Vpeak; float droop; const char *greeting; } Parameters;

static IEEE_Cigre_DLLInterface_Signal inputs[] = {
    {"Vdc", "", "V", T(int16), 1},   {"IL", "Inductor", "kA", T(real64), 3},
    {"Ioa", "", "kA", T(real64), 1}, {"Iob", "", "kA", T(real64), 1},
    {"Ioc", "", "kA", T(real64), 1}, {"P", "", "MW", T(real64), 1},
    {"Pref", "", "pu", T(real32), 1}};
static IEEE_Cigre_DLLInterface_Signal outputs[] = {
    {"Enable", "", "", T(uint8), 1}, {"Ea", "", "kV", T(real64), 1}, {"Eb", "", "kV", T(real64), 1},
    {"Ec", "", "kV", T(real64), 1},  {"m", "", "pu", T(real32), 3},  {"d", "", "%", T(real32), 3},
    {"g", "", NULL, T(int8), 3},     {"calls", "", "", T(int32), 1}, {"echo", "", "", T(real64), 3},
    {"state", "", "", T(uint16), 1}};
static IEEE_Cigre_DLLInterface_Parameter parameters[] = {
    {"trouble", "", "", "", T(int8)},
    {"Vpeak", "", "", "kV", T(real64), 0, {.Real64_Val = 0.28}, {.Real64_Val = 0}, {.Real64_Val = 1}},
    {"droop", "", "", "rad/s/W", T(real32), 0, {.Real32_Val = 0x1p-14f}},
    {"greeting", "", "", "", T(c_string), 0, {.Char_Ptr = ""}}};
static IEEE_Cigre_DLLInterface_Model_Info info = {
    .DLLInterfaceVersion = {2}, .ModelName = "Oscillator", .FixedStepBaseSampleTime = STEP,
    .EMT_RMS_Mode = 1, .NumInputPorts = 7, .InputPortsInfo = inputs, .NumOutputPorts = 10,
    .OutputPortsInfo = outputs, .NumParameters = 4, .ParametersInfo = parameters,
    .NumDoubleStates = 1};
int calls;

__declspec(dllexport) const void *__cdecl Model_GetInfo(void) { return &info; }

int32_T Model_CheckParameters(Instance *self) {
    self->LastGeneralMessage = ((Parameters *)self->Parameters)->greeting;
    return *self->LastGeneralMessage != 0;
}

int32_T Model_Outputs(Instance *self) {
    Inputs *in = self->ExternalInputs;
    Outputs *out = self->ExternalOutputs;
    Parameters *given = self->Parameters;
    double u[3], i_c[3] = {in->IL[0] - in->Ioa, in->IL[1] - in->Iob, in->IL[2] - in->Ioc};
    for (int n = 0; n < 3; n++) i_c[n] *= 1e3;
    double surplus = 1e6 * in->P - 1e4 * in->Pref; /* W; the model is of 10 kVA */
    oscillate(self->DoubleStates, STEP, 1e3 * given->Vpeak, given->droop, surplus, i_c, u);
    out->Ea = u[0] / 1e3, out->Eb = u[1] / 1e3, out->Ec = u[2] / 1e3, out->state = 0;
    for (int n = 0; n < 3; n++) {
        out->m[n] = 2 * u[n] / in->Vdc, out->d[n] = 50 + 50 * out->m[n];
        out->state |= (out->g[n] = calls >> n & 1) << n;
    }
    out->calls = ++calls, out->Enable = given->trouble != 1;
    out->echo[0] = self->Time, out->echo[1] = in->Pref, out->echo[2] = in->Vdc;
    if (given->trouble == 2) return self->LastErrorMessage = "overcurrent", 2;
    if (given->trouble == 3) out->Eb = NAN;
    if (given->trouble == 4) *(volatile int *)0 = 0;
    if (given->trouble == 5) return self->LastGeneralMessage = "limiting", 1;
    return 0;
}
