/* One header declares all of FMI 3. */
#include "fmi3Functions.h"
