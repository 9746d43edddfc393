/* The structs of the IEEE/CIGRE real-code interface, for a model that comes without them. */
#pragma once

#include "IEEE_Cigre_DLLInterface_types.h"

typedef struct {
    const char *Name, *Description, *Unit;
    enum IEEE_Cigre_DLLInterface_DataType DataType;
    int32_T Width;
} IEEE_Cigre_DLLInterface_Signal;

typedef struct {
    const char *Name, *GroupName, *Description, *Unit;
    enum IEEE_Cigre_DLLInterface_DataType DataType;
    int32_T FixedValue;
    union {
        char_T Char_Val;
        const char *Char_Ptr;
        int8_T Int8_Val;
        uint8_T Uint8_Val;
        int16_T Int16_Val;
        uint16_T Uint16_Val;
        int32_T Int32_Val;
        uint32_T Uint32_Val;
        real32_T Real32_Val;
        real64_T Real64_Val;
    } DefaultValue, MinValue, MaxValue;
} IEEE_Cigre_DLLInterface_Parameter;

typedef struct {
    uint8_T DLLInterfaceVersion[4];
    const char *ModelName, *ModelVersion, *ModelDescription, *GeneralInformation, *ModelCreated,
        *ModelCreator, *ModelLastModifiedDate, *ModelLastModifiedBy, *ModelModifiedComment,
        *ModelModifiedHistory;
    real64_T FixedStepBaseSampleTime;
    uint8_T EMT_RMS_Mode;
    int32_T NumInputPorts;
    const IEEE_Cigre_DLLInterface_Signal *InputPortsInfo;
    int32_T NumOutputPorts;
    const IEEE_Cigre_DLLInterface_Signal *OutputPortsInfo;
    int32_T NumParameters;
    const IEEE_Cigre_DLLInterface_Parameter *ParametersInfo;
    int32_T NumIntStates, NumFloatStates, NumDoubleStates;
} IEEE_Cigre_DLLInterface_Model_Info;

typedef struct {
    void *ExternalInputs, *ExternalOutputs, *Parameters;
    real64_T Time;
    uint8_T SimTool_EMT_RMS_Mode;
    const char *LastErrorMessage, *LastGeneralMessage;
    int32_T *IntStates;
    real32_T *FloatStates;
    real64_T *DoubleStates;
} IEEE_Cigre_DLLInterface_Instance;
