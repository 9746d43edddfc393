/* lwIP on the board's Ethernet, polled. */
#ifndef DROOPLINE_NETWORK_H
#define DROOPLINE_NETWORK_H

#include <stdbool.h>

/* False unless all three are IPv4 addresses. */
bool network_start(const char *address, const char *netmask, const char *gateway);

/* Hands lwIP a frame if one has come, and runs its timers. With `wait` it may sleep briefly. */
void network_poll(bool wait);

#endif
