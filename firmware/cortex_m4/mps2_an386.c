/* The port for Arm's MPS2 AN386: UART0, 8N1. Another board replaces this file and the .ld. */
#include "board.h"

#define CLOCK_HZ 25000000
#define BAUD 921600

#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR REGISTER(0x4000400c)
#define UART_DIVIDER REGISTER(0x40004010)

enum { TX_FULL = 1, RX_FULL = 2 };              /* in UART_STATE */
enum { TX_ON = 1, RX_ON = 2, RX_SIGNALS = 8 };  /* in UART_CONTROL */
enum { RX_SIGNAL = 2, RX_INTERRUPT = 1u << 0 }; /* in UART_CLEAR, and in the NVIC */

void board_start(void) {
    UART_DIVIDER = (CLOCK_HZ + BAUD / 2) / BAUD;
    UART_CONTROL = TX_ON | RX_ON | RX_SIGNALS;
    NVIC_ENABLE = RX_INTERRUPT;
    (void)UART_DATA; /* drops a stale byte, and tells an emulator that we now listen */
}

size_t port_read(uint8_t *bytes, size_t most) {
    while (!(UART_STATE & RX_FULL)) {
        UART_CLEAR = RX_SIGNAL;
        NVIC_UNPEND = RX_INTERRUPT;
        if (!(UART_STATE & RX_FULL)) __asm__ volatile("wfi");
    }
    (void)most; /* this UART holds one byte */
    *bytes = (uint8_t)UART_DATA;
    return 1;
}

void port_write(const uint8_t *bytes, size_t size) {
    while (size--) {
        while (UART_STATE & TX_FULL) {}
        UART_DATA = *bytes++;
    }
}
