/* The numbers and types of the IEEE/CIGRE real-code interface. */
#pragma once

typedef char char_T;
typedef signed char int8_T;
typedef unsigned char uint8_T;
typedef short int16_T;
typedef unsigned short uint16_T;
typedef int int32_T;
typedef unsigned int uint32_T;
typedef float real32_T;
typedef double real64_T;

#define TYPE_(name) IEEE_Cigre_DLLInterface_DataType_##name##_T
enum IEEE_Cigre_DLLInterface_DataType {
    TYPE_(char) = 1, TYPE_(int8), TYPE_(uint8), TYPE_(int16), TYPE_(uint16), TYPE_(int32),
    TYPE_(uint32), TYPE_(real32), TYPE_(real64), TYPE_(c_string)
};
#undef TYPE_

enum IEEE_Cigre_DLLInterface_Return_Value {
    IEEE_Cigre_DLLInterface_Return_OK,
    IEEE_Cigre_DLLInterface_Return_Message,
    IEEE_Cigre_DLLInterface_Return_Error
};
