/* Reads msgpack in place. After any error a reader stays failed, and gives only zeros. */
#ifndef DROOPLINE_MSGPACK_H
#define DROOPLINE_MSGPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t *at, *end;
    bool failed;
} Reader;

typedef struct {
    const char *start; /* not terminated */
    size_t size;
} Text;

Reader reader_of(const uint8_t *bytes, size_t size);
uint32_t read_map(Reader *reader);   /* its number of pairs */
uint32_t read_array(Reader *reader); /* its number of items */
uint64_t read_whole(Reader *reader); /* an integer from 0 up, of any width */
float read_number(Reader *reader);   /* an integer, a float, or a boolean as 0 or 1 */
double read_exact(Reader *reader);   /* the same, not rounded to single precision */
Text read_text(Reader *reader);
void skip_value(Reader *reader);

/* A reader at the value of `key` in the map at `map`; a failed one if there is none. */
Reader find_key(Reader map, const char *key);

Text text_of(const char *word);
bool text_is(Text text, const char *word);

#endif
