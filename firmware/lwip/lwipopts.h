/* lwIP with no operating system: ARP, ping and two TCP connections. */
#define NO_SYS 1
#define SYS_LIGHTWEIGHT_PROT 0
#define LWIP_NETCONN 0
#define LWIP_SOCKET 0
#define LWIP_UDP 0
#define LWIP_STATS 0
#define LWIP_NOASSERT
#define IP_REASSEMBLY 0
#define IP_FRAG 0

#define MEM_ALIGNMENT 4
#define MEM_SIZE 12288
#define PBUF_POOL_SIZE 4
#define PBUF_POOL_BUFSIZE 1536     /* a whole frame */
#define LWIP_NETIF_TX_SINGLE_PBUF 1 /* likewise */

#define TCP_MSS 1460
#define TCP_WND (2 * TCP_MSS)
#define TCP_WND_UPDATE_THRESHOLD TCP_WND /* answers carry the window; a frame for it is waste */
#define TCP_SND_BUF (3 * TCP_MSS)
#define TCP_QUEUE_OOSEQ 0
#define LWIP_TCP_KEEPALIVE 1
#define LWIP_CHKSUM_ALGORITHM 3
