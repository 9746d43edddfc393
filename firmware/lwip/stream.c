/* The streams of core/stream.h, on lwIP's raw TCP. */
#include "stream.h"

#include <string.h>

#include "lwip/tcp.h"
#include "network.h"

enum { STREAMS = 2, DIAL_MS = 3000, SEND_MS = 10000, PROBE_MS = 2000 };

/* Bytes are copied out of lwIP's buffers, or a stream that is not read would hold them all. */
typedef struct {
    struct tcp_pcb *pcb; /* NULL once lwIP has freed it */
    bool taken, connected, ended;
    size_t size;
    uint8_t bytes[TCP_WND];
} Stream;

static Stream streams[STREAMS];

void pause_ms(uint32_t time) {
    for (uint32_t began = now_ms(); now_ms() - began < time;) network_poll(true);
}

static err_t on_connected(void *own, struct tcp_pcb *pcb, err_t error) {
    (void)pcb;
    ((Stream *)own)->connected = true;
    return error;
}

static void on_error(void *own, err_t error) {
    (void)error;
    ((Stream *)own)->pcb = NULL;
    ((Stream *)own)->ended = true;
}

/* From here on the connection is lwIP's to end and to free. */
static void let_go(Stream *stream) {
    struct tcp_pcb *pcb = stream->pcb;
    stream->pcb = NULL;
    stream->ended = true;
    if (!pcb) return;
    tcp_arg(pcb, NULL);
    tcp_recv(pcb, NULL);
    tcp_err(pcb, NULL);
    /* Unread bytes would turn the close into a reset, under our last words. */
    if (stream->size) tcp_recved(pcb, (u16_t)stream->size);
    tcp_close(pcb); /* short of memory, lwIP 2.1 tries again by itself */
}

static err_t on_data(void *own, struct tcp_pcb *pcb, struct pbuf *data, err_t error) {
    Stream *stream = own;
    (void)pcb;
    if (!data) {
        let_go(stream);
        return error;
    }
    if (data->tot_len > sizeof stream->bytes - stream->size) return ERR_MEM;
    stream->size += pbuf_copy_partial(data, stream->bytes + stream->size, data->tot_len, 0);
    pbuf_free(data);
    return ERR_OK;
}

int stream_dial(const Address *address) {
    int number = streams[0].taken;
    Stream *stream = streams + number;
    ip_addr_t host;
    unsigned port = 0;
    for (const char *digit = address->port; *digit; digit++)
        port = 10 * port + (unsigned)(*digit - '0');
    if (stream->taken || !ipaddr_aton(address->host, &host)) return -1;
    struct tcp_pcb *pcb = tcp_new();
    if (!pcb) return -1;
    memset(stream, 0, offsetof(Stream, bytes));
    stream->pcb = pcb;
    stream->taken = true;
    tcp_arg(pcb, stream);
    tcp_err(pcb, on_error);
    tcp_recv(pcb, on_data);
    tcp_nagle_disable(pcb);
    /* A pulled cable or a restarted host sends no word, and a run's timeout may be infinite. */
    ip_set_option(pcb, SOF_KEEPALIVE);
    pcb->keep_idle = pcb->keep_intvl = PROBE_MS;
    if (tcp_connect(pcb, &host, (u16_t)port, on_connected) == ERR_OK)
        for (uint32_t began = now_ms();
             !stream->connected && !stream->ended && now_ms() - began < DIAL_MS;)
            network_poll(true);
    if (stream->connected) return number;
    stream_close(number);
    return -1;
}

void stream_send(int number, const uint8_t *bytes, size_t size) {
    Stream *stream = streams + number;
    for (uint32_t began = now_ms(); stream->pcb; network_poll(true)) {
        err_t error = tcp_write(stream->pcb, bytes, (u16_t)size, TCP_WRITE_FLAG_COPY);
        tcp_output(stream->pcb);
        if (error == ERR_OK) return;
        if (error != ERR_MEM || now_ms() - began > SEND_MS) let_go(stream);
    }
}

long stream_receive(int number, uint8_t *bytes, size_t most, bool wait) {
    Stream *stream = streams + number;
    for (uint32_t began = now_ms(); !stream->size && !stream->ended;) {
        network_poll(wait);
        if (!wait || now_ms() - began >= SLICE_MS) break;
    }
    size_t count = stream->size < most ? stream->size : most;
    if (!count) return stream->ended ? -1 : 0;
    memcpy(bytes, stream->bytes, count);
    stream->size -= count;
    memmove(stream->bytes, stream->bytes + count, stream->size);
    if (stream->pcb) tcp_recved(stream->pcb, (u16_t)count);
    return (long)count;
}

void stream_finish(int number) { let_go(streams + number); }

void stream_close(int number) {
    let_go(streams + number);
    streams[number].taken = false;
}
