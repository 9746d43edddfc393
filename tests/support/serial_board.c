/* A port of the serial node to standard input and output: a board that needs no emulator. */
#include <unistd.h>

#include "port.h"
#include "serial_node.h"

size_t port_read(uint8_t *bytes, size_t most) {
    ssize_t count = read(0, bytes, most);
    return count > 0 ? (size_t)count : 0;
}

void port_write(const uint8_t *bytes, size_t size) {
    if (write(1, bytes, size) != (ssize_t)size) _exit(1);
}

int main(void) { serial_node_run(); }
