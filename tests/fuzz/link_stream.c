/* protocol/step_link/stream.h on a real socket: the messages must not depend on how the bytes arrive. */
#include <unistd.h>

#include "fuzz.h"
#include "stream.h"

static uint64_t digest_in_pieces(const uint8_t *data, size_t size, size_t piece) {
    static int ends[2];
    static uint8_t discarded[1 << 16];
    if (!ends[0]) REQUIRE(!socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    Stream *stream = malloc(sizeof *stream);
    stream_open(stream, ends[0]);
    uint64_t digest = 0;
    int status = 0;
    for (size_t sent = 0, received = 0; received < size && status != STREAM_ILLEGAL;) {
        if (sent == received) {
            size_t count = size - sent < piece ? size - sent : piece;
            REQUIRE(write(ends[1], data + sent, count) == (ssize_t)count);
            sent += count;
        }
        long count = stream_fill(stream);
        REQUIRE(count > 0);
        received += (size_t)count;
        Frame frame;
        while ((status = stream_next(stream, &frame)) == 1) {
            REQUIRE(frame.body >= stream->in);
            REQUIRE(frame.body + frame.size <= stream->in + stream->received);
            digest = hash_in(digest, frame.body, frame.size);
        }
        REQUIRE(stream->received <= sizeof stream->in && stream->queued <= sizeof stream->out);
    }
    REQUIRE(!stream_flush(stream));
    free(stream);
    for (int n = 0; n < 2; n++)
        while (recv(ends[n], discarded, sizeof discarded, MSG_DONTWAIT) > 0) {}
    return digest + (status == STREAM_ILLEGAL);
}

void fuzz_one(const uint8_t *data, size_t size) {
    size_t piece = 1 + size / 16 + hash_in(0, data, size) % 13;
    REQUIRE(digest_in_pieces(data, size, size) == digest_in_pieces(data, size, piece));
}
