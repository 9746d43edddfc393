/* The MPS2 AN386's LAN9118 and clock. Another board replaces this file. */
#include <string.h>

#include "board.h"
#include "ethernet.h"

#define LAN(offset) REGISTER(0x40200000 + (offset))
#define RX_DATA LAN(0x00)
#define TX_DATA LAN(0x20)
#define RX_STATUS LAN(0x40)
#define IRQ_CONFIG LAN(0x54)
#define SIGNALS LAN(0x58)
#define SIGNALS_ENABLED LAN(0x5c)
#define TX_CONFIG LAN(0x70)
#define FRAMES_WAITING (LAN(0x7c) >> 16 & 0xff)
#define TX_ROOM (LAN(0x80) & 0xffff)
#define MAC_COMMAND LAN(0xa4)
#define MAC_DATA LAN(0xa8)
#define MAC_BUSY 0x80000000u

#define HUNDREDTHS REGISTER(0x40028014)
#define SYSTICK_CONTROL REGISTER(0xe000e010)
#define SYSTICK_RELOAD REGISTER(0xe000e014)
#define ICSR REGISTER(0xe000ed04)

enum { MAC_CONTROL = 1, MAC_HIGH, MAC_LOW };
enum { MAC_RX_ON = 4, MAC_TX_ON = 8, TX_ON = 2, TX_STATUS_UNREAD = 4 };
enum { IRQ_ON_ACTIVE_HIGH = 0x111, RX_SIGNAL = 8, LAN_INTERRUPT = 1 << 13 };
enum { RX_SPOILT = 0x8000, WHOLE_FRAME = 0x3000, CRC_BYTES = 4, COMMAND_BYTES = 8 };
enum { SYSTICK_WAKES = 7, SYSTICK_UNPEND = 1 << 25, CYCLES_IN_50_MS = 1250000 };

uint32_t now_ms(void) { return 10 * HUNDREDTHS; }

static void set_mac(uint32_t index, uint32_t value) {
    MAC_DATA = value;
    MAC_COMMAND = MAC_BUSY | index;
    while (MAC_COMMAND & MAC_BUSY) {}
}

void ethernet_start(const uint8_t mac[6]) {
    uint32_t words[2] = {0};
    memcpy(words, mac, 6);
    set_mac(MAC_LOW, words[0]);
    set_mac(MAC_HIGH, words[1]);
    set_mac(MAC_CONTROL, MAC_RX_ON | MAC_TX_ON);
    TX_CONFIG = TX_ON | TX_STATUS_UNREAD;
    SIGNALS_ENABLED = RX_SIGNAL;
    IRQ_CONFIG = IRQ_ON_ACTIVE_HIGH;
    NVIC_ENABLE = LAN_INTERRUPT;
    SYSTICK_RELOAD = CYCLES_IN_50_MS - 1;
    SYSTICK_CONTROL = SYSTICK_WAKES;
}

bool ethernet_ready(bool sleep) {
    if (sleep && !FRAMES_WAITING) {
        SIGNALS = RX_SIGNAL;
        NVIC_UNPEND = LAN_INTERRUPT;
        ICSR = SYSTICK_UNPEND;
        if (!FRAMES_WAITING) __asm__ volatile("wfi");
    }
    return FRAMES_WAITING;
}

size_t ethernet_receive(uint8_t *frame, size_t most) {
    uint32_t status = RX_STATUS, size = status >> 16 & 0x3fff;
    bool usable = !(status & RX_SPOILT) && size > CRC_BYTES && size + 3 <= most;
    for (size_t at = 0; at < size; at += 4) {
        uint32_t word = RX_DATA;
        if (usable) memcpy(frame + at, &word, 4);
    }
    return usable ? size - CRC_BYTES : 0;
}

void ethernet_send(const uint8_t *frame, size_t size) {
    if (TX_ROOM < COMMAND_BYTES + size + 3) return;
    TX_DATA = WHOLE_FRAME | size;
    TX_DATA = size;
    for (size_t at = 0; at < size; at += 4) {
        uint32_t word;
        memcpy(&word, frame + at, 4);
        TX_DATA = word;
    }
}
