/* The firmware's law as a POSIX program, which joins a run by itself (docs/hardware.md). */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "session.h"

static const char USAGE[] =
    "usage: droopline-node NAME [--broker ADDRESS] [--plant ADDRESS] [--shadow]\n"
    "DROOPLINE_TOKEN must hold what `droopline keys --token NAME` prints.\n"
    "DROOPLINE_NAME and DROOPLINE_BROKER may stand for NAME and --broker.";

static Options options;

void session_report(const char *text) { fprintf(stderr, "droopline-node: %s\n", text); }

static void misused(const char *subject, const char *fault) {
    fprintf(stderr, "droopline-node: %s %s\n%s\n", subject, fault, USAGE);
    exit(BAD_INPUT);
}

static void parse_options(int count, char **words) {
    options.name = getenv("DROOPLINE_NAME");
    options.token = getenv("DROOPLINE_TOKEN");
    options.broker = getenv("DROOPLINE_BROKER");
    if (!options.broker) options.broker = "tcp://127.0.0.1:5570";
    for (int n = 1, named = 0; n < count; n++) {
        if (!strcmp(words[n], "--help") || !strcmp(words[n], "-h")) exit(puts(USAGE) < 0);
        else if (!strcmp(words[n], "--shadow")) options.shadow = true;
        else if (!strcmp(words[n], "--broker") && n + 1 < count) options.broker = words[++n];
        else if (!strcmp(words[n], "--plant") && n + 1 < count) options.plant = words[++n];
        else if (words[n][0] != '-' && !named++) options.name = words[n];
        else misused(words[n], "is unexpected, or lacks its value");
    }
    if (!options.name || !options.token)
        misused(options.name ? "DROOPLINE_TOKEN" : "NAME", "is missing");
}

int main(int count, char **words) {
    static uint8_t memory[2 * (16 << 20)];
    parse_options(count, words);
    return session_run(&options, memory, sizeof memory);
}
