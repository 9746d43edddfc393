#include "msgpack.h"

#include <string.h>

typedef enum {
    INVALID, NIL, BOOLEAN, COUNT, NEGATIVE, SINGLE, DOUBLE, TEXT, BYTES, ARRAY, MAP
} Type;

typedef struct {
    Type type;
    uint64_t value; /* a number's bits, a size in bytes, or a count of items */
} Head;

Reader reader_of(const uint8_t *bytes, size_t size) { return (Reader){bytes, bytes + size, false}; }

/* Steps over `size` bytes, if they are there. */
static bool advance(Reader *reader, uint64_t size) {
    reader->failed |= size > (uint64_t)(reader->end - reader->at);
    if (!reader->failed) reader->at += size;
    return !reader->failed;
}

static uint64_t big_endian(Reader *reader, unsigned width) {
    const uint8_t *bytes = reader->at;
    uint64_t value = 0;
    if (advance(reader, width))
        while (width--) value = value << 8 | *bytes++;
    return value;
}

static Head signed_head(Reader *reader, unsigned width) {
    uint64_t bits = big_endian(reader, width), sign = (uint64_t)1 << (8 * width - 1);
    return bits & sign ? (Head){NEGATIVE, 2 * sign - bits} : (Head){COUNT, bits};
}

static Head read_head(Reader *reader) {
    unsigned mark = (unsigned)big_endian(reader, 1);
    if (mark < 0x80) return (Head){COUNT, mark};
    if (mark < 0x90) return (Head){MAP, mark & 15};
    if (mark < 0xa0) return (Head){ARRAY, mark & 15};
    if (mark < 0xc0) return (Head){TEXT, mark & 31};
    if (mark == 0xc0) return (Head){NIL, 0};
    if (mark == 0xc1) return (Head){INVALID, 0};
    if (mark < 0xc4) return (Head){BOOLEAN, mark & 1};
    if (mark < 0xc7) return (Head){BYTES, big_endian(reader, 1u << (mark - 0xc4))};
    if (mark < 0xca) return (Head){BYTES, 1 + big_endian(reader, 1u << (mark - 0xc7))};
    if (mark == 0xca) return (Head){SINGLE, big_endian(reader, 4)};
    if (mark == 0xcb) return (Head){DOUBLE, big_endian(reader, 8)};
    if (mark < 0xd0) return (Head){COUNT, big_endian(reader, 1u << (mark - 0xcc))};
    if (mark < 0xd4) return signed_head(reader, 1u << (mark - 0xd0));
    if (mark < 0xd9) return (Head){BYTES, 1 + (1u << (mark - 0xd4))};
    if (mark < 0xdc) return (Head){TEXT, big_endian(reader, 1u << (mark - 0xd9))};
    if (mark < 0xde) return (Head){ARRAY, big_endian(reader, 2u << (mark - 0xdc))};
    if (mark < 0xe0) return (Head){MAP, big_endian(reader, 2u << (mark - 0xde))};
    return (Head){NEGATIVE, 256 - mark};
}

static uint64_t expect(Reader *reader, Type type) {
    Head head = read_head(reader);
    reader->failed |= head.type != type;
    return reader->failed ? 0 : head.value;
}

uint32_t read_map(Reader *reader) { return (uint32_t)expect(reader, MAP); }
uint32_t read_array(Reader *reader) { return (uint32_t)expect(reader, ARRAY); }
uint64_t read_whole(Reader *reader) { return expect(reader, COUNT); }

float read_number(Reader *reader) { return (float)read_exact(reader); }

double read_exact(Reader *reader) {
    Head head = read_head(reader);
    union { uint32_t bits; float number; } narrow = {(uint32_t)head.value};
    union { uint64_t bits; double number; } wide = {head.value};
    switch (head.type) {
    case BOOLEAN:
    case COUNT: return (double)head.value;
    case NEGATIVE: return -(double)head.value;
    case SINGLE: return (double)narrow.number;
    case DOUBLE: return wide.number;
    default: reader->failed = true; return 0;
    }
}

Text read_text(Reader *reader) {
    uint64_t size = expect(reader, TEXT);
    const char *start = (const char *)reader->at;
    return (Text){start, advance(reader, size) ? (size_t)size : 0};
}

/* Counts what is still owed, so that deep nesting costs no stack. */
void skip_value(Reader *reader) {
    for (uint64_t owed = 1; owed && !reader->failed; owed--) {
        Head head = read_head(reader);
        if (head.type == INVALID) reader->failed = true;
        if (head.type == TEXT || head.type == BYTES) advance(reader, head.value);
        if (head.type == ARRAY) owed += head.value;
        if (head.type == MAP) owed += 2 * head.value;
    }
}

Reader find_key(Reader map, const char *key) {
    for (uint32_t pairs = read_map(&map); pairs && !map.failed; pairs--) {
        if (text_is(read_text(&map), key)) return map;
        skip_value(&map);
    }
    map.failed = true;
    return map;
}

Text text_of(const char *word) { return (Text){word, strlen(word)}; }

bool text_is(Text text, const char *word) {
    return text.size == strlen(word) && !memcmp(text.start, word, text.size);
}
