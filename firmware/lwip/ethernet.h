/* What a board with Ethernet provides. Nothing here is called from an interrupt. */
#ifndef DROOPLINE_ETHERNET_H
#define DROOPLINE_ETHERNET_H

#include "stream.h" /* now_ms is the board's too */

void ethernet_start(const uint8_t mac[6]);

/* Whether a frame has come. If none has, it may first sleep until one does, for up to 50 ms. */
bool ethernet_ready(bool sleep);

/* Takes that frame, and returns its size: 0 if it is spoilt or too long. `frame` is aligned. */
size_t ethernet_receive(uint8_t *frame, size_t most);

/* Up to 3 bytes past the frame may be read. A frame for which there is no room may be dropped. */
void ethernet_send(const uint8_t *frame, size_t size);

#endif
