/* The image that joins through `droopline node --serial`. */
#include "board.h"
#include "serial_node.h"

int main(void) {
    board_start();
    serial_node_run();
}
