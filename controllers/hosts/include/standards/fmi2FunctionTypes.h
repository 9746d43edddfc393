/* One header declares all of FMI 2. */
#include "fmi2Functions.h"
