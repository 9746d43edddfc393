#ifndef DROOPLINE_BOARD_H
#define DROOPLINE_BOARD_H

#include "port.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define NVIC_ENABLE REGISTER(0xe000e100)
#define NVIC_UNPEND REGISTER(0xe000e280)

/* Sets up the clocks and the UART. */
void board_start(void);

#endif
