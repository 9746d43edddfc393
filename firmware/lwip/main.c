/* The image that joins over Ethernet, run after run. The Makefile gives it its NODE_ settings. */
#include <string.h>

#include "board.h"
#include "network.h"
#include "session.h"

enum { REJOIN_MS = 1000, LONGEST_WELCOME = 8192 };

void session_report(const char *text) {
    port_write((const uint8_t *)text, strlen(text));
    port_write((const uint8_t *)"\r\n", 2);
}

int main(void) {
    static uint8_t memory[2 * LONGEST_WELCOME];
    Options options = {
        .name = NODE_NAME, .token = NODE_TOKEN, .shadow = NODE_SHADOW,
        .broker = NODE_BROKER, .plant = *NODE_PLANT ? NODE_PLANT : NULL,
        .leaves_broker = true, /* its heartbeats would take time from a control period */
    };
    board_start();
    if (!network_start(NODE_ADDRESS, NODE_NETMASK, NODE_GATEWAY)) {
        session_report("ADDRESS, NETMASK and GATEWAY must be IPv4 addresses");
        for (;;) __asm__ volatile("wfi");
    }
    for (;; pause_ms(REJOIN_MS))
        if (session_run(&options, memory, sizeof memory) == DONE) session_report("the run is over");
}
