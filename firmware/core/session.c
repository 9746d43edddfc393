#include "session.h"

#include <math.h>
#include <setjmp.h>
#include <string.h>

#include "connection.h"

enum { JOIN_MS = 120000, ATTACH_MS = 10000 };
#define SILENCE_S 3.5f /* a broker that says nothing for this long is gone */

/* Joins texts into one line, which is valid until the next. */
#define LINE(...) joined((const char *const[]){__VA_ARGS__, NULL})

static const Options *options;
static Connection broker, plant;
static Message outgoing;
static Schedule schedule;
static Remark remark;
static jmp_buf way_out;
static int outcome;

static const char *joined(const char *const *texts) {
    static char line[2000];
    for (*line = 0; *texts; texts++) strncat(line, *texts, sizeof line - 1 - strlen(line));
    return line;
}

/* A peer's words, terminated and made safe for a terminal. Valid until the next call. */
static const char *printable(Text text) {
    static char copy[2000];
    size_t size = text.size < sizeof copy ? text.size : sizeof copy - 1;
    for (size_t n = 0; n < size; n++) copy[n] = (uint8_t)text.start[n] < ' ' ? '?' : text.start[n];
    copy[size] = 0;
    return copy;
}

static void leave(int status, const char *why) {
    if (why) session_report(why);
    outcome = status;
    longjmp(way_out, 1);
}

/* Tells that server too, so that the cause reaches the run's summary. */
static void give_up(Connection *server, int status, const char *why) {
    write_error(&outgoing, why);
    connection_send(server, &outgoing);
    leave(status, why);
}

static void read_address(const char *text, Address *address) {
    if (parse_address(text, address)) return;
    leave(BAD_INPUT,
          LINE("'", text, "' is not an address: write tcp://HOST:PORT (IPv4) or ipc://PATH"));
}

static void leave_if_told(Reader message) {
    Text type = text_at(message, "type"), status = text_at(message, "status");
    bool refused = text_is(type, "refused");
    if (!refused && !text_is(type, "end")) return;
    if (text_is(status, "completed") || text_is(status, "stopped")) leave(DONE, NULL);
    leave(refused ? BAD_INPUT : FAILED, printable(text_at(message, "reason")));
}

static Reader request(Connection *server, const char *type, const char *answer,
                      uint32_t patience_ms) {
    const char *title = server == &plant ? "the plant " : "the broker ";
    Reader message = {0};
    write_request(&outgoing, type, options->name, options->token, options->shadow,
                  server == &plant && controller_plans());
    connection_send(server, &outgoing);
    for (uint32_t began = now_ms(); !server->fault && now_ms() - began < patience_ms;) {
        if (!connection_receive(server, &message, true)) continue;
        if (text_is(text_at(message, "type"), answer)) return message;
        leave_if_told(message);
    }
    if (server->fault) leave(FAILED, LINE(title, server->fault));
    leave(FAILED, LINE(title, "sent no `", answer, "` in time"));
    return message;
}

static void configure(Reader map, bool plans) {
    if (!controller_start(map, plans, &remark)) give_up(&broker, BAD_INPUT, remark.text);
    if (!schedule_start(&schedule, map))
        give_up(&broker, BAD_INPUT, "missing, or out of the firmware's range: setpoint_changes");
}

static bool names_plans(Reader attached) {
    Reader list = find_key(attached, "capabilities");
    for (uint32_t count = read_array(&list); count && !list.failed; count--)
        if (text_is(read_text(&list), "plans")) return true;
    return false;
}

/* A silent plant may be paused or waiting for others, so long as its broker lives. */
static void serve(float timeout_s) {
    static Plan plan;
    Reader message;
    Measurement m;
    for (uint32_t quiet = 0;
         !plant.fault && (float)quiet * (SLICE_MS * 1e-3f) < timeout_s + SILENCE_S;) {
        if (!connection_receive(&plant, &message, true)) {
            for (quiet++; broker.open && connection_receive(&broker, &message, false); quiet = 0)
                leave_if_told(message);
        } else if (read_measurement(message, &m)) {
            schedule_apply(&schedule, m.step);
            int state = controller_decide(&m, &plan, &remark);
            if (state == FAULTY) give_up(&plant, FAILED, remark.text);
            write_answer(&outgoing, m.step, state, &plan);
            connection_send(&plant, &outgoing);
            quiet = 0;
        } else {
            leave_if_told(message);
        }
    }
    const char *cause = plant.fault ? plant.fault : "is silent, and the broker is gone";
    leave(FAILED, LINE("the plant ", cause));
}

static void join(uint8_t *from_broker, uint8_t *kept, size_t room) {
    static uint8_t from_plant[8192 + 64];
    static Address home, link;
    read_address(options->broker, &home);
    if (options->plant) read_address(options->plant, &link);

    if (!connection_open(&broker, &home, 3000, from_broker, room) && !broker.open) {
        session_report(LINE("waiting for a broker at ", options->broker));
        connection_open(&broker, &home, JOIN_MS, from_broker, room);
    }
    if (broker.fault) leave(FAILED, LINE("the broker at ", options->broker, " ", broker.fault));
    /* The parameters are read in place, so the welcome gets a copy that nothing overwrites. */
    Reader welcome = request(&broker, "hello", "welcome", JOIN_MS);
    size_t size = (size_t)(welcome.end - welcome.at);
    welcome = reader_of(memcpy(kept, welcome.at, size), size);
    Reader parameters = find_key(welcome, "parameters"), timeout = find_key(welcome, "timeout");
    configure(parameters, true);
    if (*remark.text) session_report(LINE("warning: ", remark.text));

    const char *where = options->plant ? options->plant : printable(text_at(welcome, "link"));
    read_address(where, &link);
    if (!strcmp(link.host, "*") || !strcmp(link.host, "0.0.0.0"))
        strcpy(link.host, *home.host ? home.host : "127.0.0.1");
    if (options->leaves_broker) connection_close(&broker);
    if (!connection_open(&plant, &link, 0, from_plant, sizeof from_plant))
        leave(FAILED, LINE("the plant at ", where, " ", plant.fault));
    if (!names_plans(request(&plant, "attach", "attached", ATTACH_MS)) && controller_plans())
        configure(parameters, false);
    serve(options->leaves_broker ? INFINITY : read_number(&timeout));
}

int session_run(const Options *given, uint8_t *memory, size_t size) {
    options = given;
    if (!setjmp(way_out)) join(memory, memory + size / 2, size / 2);
    connection_close(&plant);
    connection_close(&broker);
    return outcome;
}
