#include "network.h"

#include "ethernet.h"
#include "lwip/etharp.h"
#include "lwip/init.h"
#include "lwip/sys.h"
#include "lwip/timeouts.h"
#include "netif/ethernet.h"

static struct netif interface;

u32_t sys_now(void) { return now_ms(); }

static err_t transmit(struct netif *unused, struct pbuf *frame) {
    (void)unused;
    if (frame->next) return ERR_IF; /* LWIP_NETIF_TX_SINGLE_PBUF rules it out */
    ethernet_send(frame->payload, frame->len);
    return ERR_OK;
}

static err_t prepare(struct netif *netif) {
    /* A locally administered address, as unique as the IP address in it. */
    const ip4_addr_t *ip = netif_ip4_addr(netif);
    uint8_t mac[] = {2, 0xd7, ip4_addr1(ip), ip4_addr2(ip), ip4_addr3(ip), ip4_addr4(ip)};
    for (netif->hwaddr_len = 0; netif->hwaddr_len < sizeof mac; netif->hwaddr_len++)
        netif->hwaddr[netif->hwaddr_len] = mac[netif->hwaddr_len];
    netif->mtu = 1500;
    netif->flags = NETIF_FLAG_BROADCAST | NETIF_FLAG_ETHARP | NETIF_FLAG_LINK_UP;
    netif->output = etharp_output;
    netif->linkoutput = transmit;
    ethernet_start(mac);
    return ERR_OK;
}

bool network_start(const char *address, const char *netmask, const char *gateway) {
    ip4_addr_t own, mask, router;
    if (!ip4addr_aton(address, &own) || !ip4addr_aton(netmask, &mask) ||
        !ip4addr_aton(gateway, &router))
        return false;
    lwip_init();
    netif_add(&interface, &own, &mask, &router, NULL, prepare, ethernet_input);
    netif_set_default(&interface);
    netif_set_up(&interface);
    return true;
}

void network_poll(bool wait) {
    sys_check_timeouts();
    if (!ethernet_ready(wait)) return;
    struct pbuf *frame = pbuf_alloc(PBUF_RAW, PBUF_POOL_BUFSIZE, PBUF_POOL);
    if (!frame) return;
    pbuf_realloc(frame, (u16_t)ethernet_receive(frame->payload, frame->len));
    if (interface.input(frame, &interface) != ERR_OK) pbuf_free(frame);
}
