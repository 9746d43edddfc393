/* The firmware's law as a POSIX program, which joins a run by itself (docs/hardware.md). */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "connection.h"

#define JOIN_S 120
#define ATTACH_S 10
#define SILENCE_S 3.5 /* a broker that says nothing for this long is gone */

enum { DONE = 0, BAD_INPUT = 2, FAILED = 3 };

static const char USAGE[] =
    "usage: droopline-node NAME [--broker ADDRESS] [--plant ADDRESS] [--shadow]\n"
    "DROOPLINE_TOKEN must hold what `droopline keys --token NAME` prints.\n"
    "DROOPLINE_NAME and DROOPLINE_BROKER may stand for NAME and --broker.";

static struct {
    const char *name, *token, *broker, *plant;
    bool shadow;
} options;

static Connection broker, plant;
static Message outgoing;
static Law law;
static Schedule schedule;

static void leave(int status, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("droopline-node: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(status);
}

/* A peer's words, terminated and made safe for a terminal. Valid until the next call. */
static const char *printable(Text text) {
    static char copy[2000];
    size_t size = text.size < sizeof copy ? text.size : sizeof copy - 1;
    for (size_t n = 0; n < size; n++) copy[n] = (uint8_t)text.start[n] < ' ' ? '?' : text.start[n];
    copy[size] = 0;
    return copy;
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
        else leave(BAD_INPUT, "%s is unexpected, or lacks its value\n%s", words[n], USAGE);
    }
    if (!options.name || !options.token)
        leave(BAD_INPUT, "%s is missing\n%s", options.name ? "DROOPLINE_TOKEN" : "NAME", USAGE);
}

static Address address_of(const char *text) {
    Address address;
    if (!parse_address(text, &address))
        leave(BAD_INPUT, "'%s' is not an address: write tcp://HOST:PORT (IPv4) or ipc://PATH",
              text);
    return address;
}

static void leave_if_told(Reader message) {
    Text type = text_at(message, "type"), status = text_at(message, "status");
    bool refused = text_is(type, "refused");
    if (!refused && !text_is(type, "end")) return;
    if (text_is(status, "completed") || text_is(status, "stopped")) exit(DONE);
    leave(refused ? BAD_INPUT : FAILED, "%s", printable(text_at(message, "reason")));
}

static Reader request(Connection *server, const char *title, const char *type, const char *answer,
                      int patience_s) {
    Reader message;
    write_request(&outgoing, type, options.name, options.token, options.shadow);
    connection_send(server, &outgoing);
    for (double deadline = now_s() + patience_s; !server->fault && now_s() < deadline;) {
        if (!connection_receive(server, &message, true)) continue;
        if (text_is(text_at(message, "type"), answer)) return message;
        leave_if_told(message);
    }
    if (server->fault) leave(FAILED, "the %s %s", title, server->fault);
    leave(FAILED, "the %s sent no `%s` in %d s", title, answer, patience_s);
    return message;
}

static void configure(Reader map) {
    Parameters parameters;
    Remark remark;
    bool usable = read_parameters(map, &parameters, &remark);
    if (usable && !(usable = schedule_start(&schedule, map)))
        remark = (Remark){"missing, or out of the firmware's range: setpoint_changes"};
    if (!usable) {
        write_error(&outgoing, remark.text);
        connection_send(&broker, &outgoing);
        connection_close(&broker);
        leave(BAD_INPUT, "%s", remark.text);
    }
    if (*remark.text) fprintf(stderr, "droopline-node: warning: %s\n", remark.text);
    law_start(&law, &parameters);
}

/* A silent plant may be paused or waiting for others, so long as its broker lives. */
static void serve(double timeout_s) {
    Reader message;
    Measurement m;
    for (double quiet_s = 0; !plant.fault && quiet_s < timeout_s + SILENCE_S;) {
        if (!connection_receive(&plant, &message, true)) {
            for (quiet_s += SLICE_S; connection_receive(&broker, &message, false); quiet_s = 0)
                leave_if_told(message);
        } else if (read_measurement(message, &m)) {
            schedule_apply(&schedule, m.step, &law.parameters.setpoints);
            write_decision(&outgoing, m.step, law_decide(&law, m.step, m.values, m.shadow));
            connection_send(&plant, &outgoing);
            quiet_s = 0;
        } else {
            leave_if_told(message);
        }
    }
    leave(FAILED, "the plant %s", plant.fault ? plant.fault : "is silent, and the broker is gone");
}

int main(int count, char **words) {
    /* The schedule is read in place, so the welcome gets a copy that nothing overwrites. */
    static uint8_t from_broker[16 << 20], kept[sizeof from_broker], from_plant[8192 + 64];
    parse_options(count, words);
    Address home = address_of(options.broker);
    if (options.plant) address_of(options.plant);

    if (!connection_open(&broker, &home, 3, from_broker, sizeof from_broker) && broker.fd < 0) {
        fprintf(stderr, "droopline-node: waiting for a broker at %s\n", options.broker);
        connection_open(&broker, &home, JOIN_S, from_broker, sizeof from_broker);
    }
    if (broker.fault) leave(FAILED, "the broker at %s %s", options.broker, broker.fault);
    Reader welcome = request(&broker, "broker", "hello", "welcome", JOIN_S);
    size_t size = (size_t)(welcome.end - welcome.at);
    welcome = reader_of(memcpy(kept, welcome.at, size), size);
    configure(find_key(welcome, "parameters"));

    const char *where = options.plant ? options.plant : printable(text_at(welcome, "link"));
    Address link = address_of(where);
    if (!strcmp(link.host, "*") || !strcmp(link.host, "0.0.0.0"))
        strcpy(link.host, *home.host ? home.host : "127.0.0.1");
    if (!connection_open(&plant, &link, 0, from_plant, sizeof from_plant))
        leave(FAILED, "the plant at %s %s", where, plant.fault);
    request(&plant, "plant", "attach", "attached", ATTACH_S);

    Reader timeout = find_key(welcome, "timeout");
    serve((double)read_number(&timeout));
}
