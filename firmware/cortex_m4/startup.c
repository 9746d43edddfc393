/* From reset to the node, on any Cortex-M4F. */
#include <string.h>

#include "board.h"

#define CPACR REGISTER(0xe000ed88)
#define AIRCR REGISTER(0xe000ed0c)

extern uint8_t stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];

int main(void);

/* A board that has been reset is configured again, so that is the way out of a fault. */
static void restart(void) {
    AIRCR = 0x05fa0004;
    for (;;) {}
}

void reset(void) {
    CPACR |= 0xfu << 20; /* the FPU */
    /* Interrupts stay masked: they wake the core from WFI, and need no handlers. */
    __asm__ volatile("cpsid i\n dsb\n isb" ::: "memory");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    main();
    restart();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint8_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} VECTORS = {stack_top, reset, restart, restart};
