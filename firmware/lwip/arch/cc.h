/* lwIP's view of a bare Cortex-M with GCC. An SDK brings its own. */
#define LWIP_PLATFORM_DIAG(words)
#define LWIP_PLATFORM_ASSERT(words) __builtin_trap()
#define LWIP_NO_CTYPE_H 1
#define lwip_htons(value) __builtin_bswap16(value)
#define lwip_htonl(value) __builtin_bswap32(value)
