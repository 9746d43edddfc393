/* Calls into a user's library that come back even if it crashes or exits.
 *
 * This is no sandbox. A second process would be one, and would cost microseconds at each call. */
#ifndef DROOPLINE_GUARD_H
#define DROOPLINE_GUARD_H

#include <dlfcn.h>
#include <fenv.h>
#include <link.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "call.h"

typedef struct {
    sigjmp_buf back;
    Report *report;
} Guard;

enum { SPARE_STACK_BYTES = 1 << 16 };
static const int FAULTS[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};
static struct sigaction earlier_actions[NSIG];
static pthread_key_t spare_stack;
/* Initial-exec, so that reading it in a signal handler allocates nothing. */
static __thread Guard *volatile guard __attribute__((tls_model("initial-exec")));
static __thread int has_spare_stack __attribute__((tls_model("initial-exec")));

static void on_fault(int number, siginfo_t *info, void *context) {
    int sent = info->si_code <= 0;
    if (guard && (!sent || info->si_pid == getpid())) {
        guard->report->signal = number;
        siglongjmp(guard->back, 1);
    }
    sigaction(number, &earlier_actions[number], NULL);
    if (sent) raise(number); /* a true fault comes again by itself */
}

static void on_exit_call(int status) {
    if (!guard) _exit(status);
    guard->report->exited = 1, guard->report->status = status;
    siglongjmp(guard->back, 1);
}

static void drop_spare_stack(void *memory) {
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
    free(memory);
}

/* The handler of a stack overflow needs a stack. */
static void provide_spare_stack(void) {
    stack_t stack;
    has_spare_stack = 1;
    if (sigaltstack(NULL, &stack) || !(stack.ss_flags & SS_DISABLE)) return;
    stack = (stack_t){.ss_sp = malloc(SPARE_STACK_BYTES), .ss_size = SPARE_STACK_BYTES};
    if (stack.ss_sp && !sigaltstack(&stack, NULL)) pthread_setspecific(spare_stack, stack.ss_sp);
}

/* Call it for each library, as another handler may have been set since the last. */
static void catch_faults(void) {
    static int has_key;
    if (!has_key++) pthread_key_create(&spare_stack, drop_spare_stack);
    struct sigaction ours = {.sa_sigaction = on_fault}, found;
    ours.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER;
    for (size_t n = 0; n < sizeof FAULTS / sizeof *FAULTS; n++) {
        sigaction(FAULTS[n], &ours, &found);
        if (found.sa_sigaction != on_fault) earlier_actions[FAULTS[n]] = found;
    }
}

/* Returns 0 if the function did not return. Words and reals travel in separate registers on x86-64
 * and AArch64, and a function ignores arguments beyond its own, so one signature serves for all. */
static int guarded(Call *call, Report *report) {
    typedef intptr_t W;
    typedef W Any(W, W, W, W, W, W, W, W, W, W, W, W, double, double, double);
    Guard here;
    here.report = report;
    if (!has_spare_stack) provide_spare_stack();
    if (sigsetjmp(here.back, 0)) return guard = NULL, 0;
    guard = &here;
    const W *w = call->words;
    call->result = ((Any *)call->function)(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8],
                                           w[9], w[10], w[11], call->reals[0], call->reals[1],
                                           call->reals[2]);
    return guard = NULL, 1;
}

/* Points the library's own references to `exit` and its like at `on_exit_call`. */
static void catch_exits(void *handle) {
    struct link_map *map;
    uintptr_t tags[DT_NUM] = {0}, page = (uintptr_t)sysconf(_SC_PAGESIZE);
    if (dlinfo(handle, RTLD_DI_LINKMAP, &map)) return;
    for (const ElfW(Dyn) *entry = map->l_ld; entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag > 0 && entry->d_tag < DT_NUM) tags[entry->d_tag] = entry->d_un.d_val;
    }
    uintptr_t base = tags[DT_SYMTAB] < map->l_addr ? map->l_addr : 0; /* glibc has added it */
    const ElfW(Sym) *symbols = (void *)(base + tags[DT_SYMTAB]);
    const int tables[2][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}};
    for (int t = 0; t < 2; t++) {
        const ElfW(Rela) *use = (void *)(base + tags[tables[t][0]]);
        for (size_t left = tags[tables[t][1]] / sizeof *use; left--; use++) {
            const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(use->r_info)];
            const char *name = (char *)(base + tags[DT_STRTAB]) + symbol->st_name;
            if (strcmp(name, "exit") && strcmp(name, "_exit") && strcmp(name, "_Exit") &&
                strcmp(name, "quick_exit")) continue;
            uintptr_t slot = map->l_addr + use->r_offset;
            if (!mprotect((void *)(slot & -page), page, PROT_READ | PROT_WRITE)) {
                *(void (**)(int))slot = on_exit_call;
            }
        }
    }
}

static void log_line(const char *format, va_list arguments) {
    if (!guard || !format) return; /* from a thread of the model's own */
    Report *report = guard->report;
    if (report->logged > LOG_BYTES / 2) report->logged = 0; /* the latest lines explain a failure */
    char *line = report->log + report->logged;
    vsnprintf(line, LOG_BYTES / 2 - 1, format, arguments);
    report->logged += (int)strlen(line);
    report->log[report->logged++] = '\n';
}

static void log_fmi2(void *host, const char *instance, int status, const char *category,
                     const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    log_line(format, arguments);
    va_end(arguments);
}

static void log_fmi3(void *host, int status, const char *category, const char *message) {
    log_fmi2(host, "", status, category, "%s", message);
}

static void *open_library(const char *path) {
    fenv_t ours; /* a library built with -ffast-math would change the plant's arithmetic */
    fegetenv(&ours);
    void *handle = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    fesetenv(&ours);
    if (handle) catch_exits(handle);
    else log_fmi3(NULL, 0, "", dlerror());
    return handle;
}

#endif
