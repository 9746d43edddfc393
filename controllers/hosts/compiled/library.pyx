"""A user's shared library in this process, and what the laws that call one have in common."""

from libc.stdint cimport intptr_t
from libc.string cimport memcpy, memset
from posix.dlfcn cimport dlclose, dlsym
from posix.mman cimport PROT_NONE, mprotect

from droopline.protocol.step_link.c_api cimport BLOCKED, PLANNED, Measured, Plan
from droopline.protocol.step_link.law cimport Law

import ctypes
import mmap
import os
import shutil
import signal
import tempfile
from pathlib import Path

from droopline.controllers.hosts.user_object import ControllerError


cdef extern from "guard.h" nogil:
    void catch_faults()
    bint guarded(Call *call, Report *report)
    void *open_library(const char *path)
    void log_fmi2(void *, const char *, int, const char *, const char *, ...)
    void log_fmi3(void *, int, const char *, const char *)


FMI_LOGGERS = {2: <intptr_t><void *>log_fmi2, 3: <intptr_t><void *>log_fmi3}
_FAULTS = {
    signal.SIGSEGV: "a segmentation fault: a bad pointer or index, or a stack overflow",
    signal.SIGABRT: "abort(), as from a failed assert",
    signal.SIGFPE: "an arithmetic fault, such as an integer divided by zero",
    signal.SIGILL: "an illegal instruction: undefined behaviour, or code for a newer processor",
}


def fenced(size):
    """Zeroed memory for a model. Running off its end faults, and does not corrupt ours."""
    size = -(-max(size, 1) // 16) * 16
    pages = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = mmap.mmap(-1, pages + mmap.PAGESIZE, flags=mmap.MAP_PRIVATE)
    block = (ctypes.c_char * size).from_buffer(memory, pages - size)
    mprotect(<void *><intptr_t>(ctypes.addressof(block) + size), mmap.PAGESIZE, PROT_NONE)
    return block


cdef class Library:
    """A private copy, so that each IBR has its own globals, and a rebuilt file is read afresh.

    Its methods raise ValueError if it cannot be loaded, lacks a function, or crashes.
    """

    def __init__(self, path, root=None):
        """What lies beside it, or in a `root` above it, is there for the copy too."""
        self.folder = tempfile.TemporaryDirectory(prefix="droopline-")
        relative = path.relative_to(root or path.parent)
        self.copy = Path(self.folder.name, relative)
        self.copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, self.copy)
        links = {self.copy.with_name(each.name): each for each in path.parent.glob("*.so*")}
        if root:
            links |= {Path(self.folder.name, each.name): each for each in root.iterdir()}
        for link, target in links.items():
            if not link.exists():
                link.symlink_to(target.absolute())
        try:
            self.reload()
        except ValueError:
            self.close()
            raise

    def reload(self):
        """Put its globals back as they were. Its functions move."""
        self._unload()
        catch_faults()
        found = self._call("loading", <intptr_t><void *>open_library, [os.fsencode(self.copy)])
        self.handle = <void *><intptr_t>found
        if not self.handle:
            why = self.take_log().replace(f"{self.copy}: ", "")
            barred = os.statvfs(self.copy).f_flag & os.ST_NOEXEC
            raise ValueError(why + "; set TMPDIR to a folder that is not noexec" * bool(barred))

    def close(self):
        try:
            self._unload()
        finally:
            self.folder.cleanup()

    def _unload(self):
        cdef intptr_t handle = <intptr_t>self.handle
        self.handle = NULL
        if handle and not self.crashed:
            self._call("unloading", <intptr_t><void *>dlclose, [handle])

    def has(self, name):
        return self.handle != NULL and dlsym(self.handle, name.encode()) != NULL

    def address(self, name):
        if not self.has(name):
            raise ValueError(f"it does not define {name}")
        return <intptr_t>dlsym(self.handle, name.encode())

    def call(self, name, *arguments):
        """Each is an int, a float (a C double), bytes, or a ctypes object to be passed by address.

        Returns a pointer's worth of bits, of which a C int is the lower 32.
        """
        return self._call(name, self.address(name), arguments)

    def text_at(self, intptr_t address):
        """The C string there, which may be a bad pointer."""
        if not address:
            return ""
        self._call("a text that it gave", FMI_LOGGERS[3], [0, 0, 0, address])
        return self.take_log()

    def bytes_at(self, address, size):
        copy = ctypes.create_string_buffer(size)
        self._call("a table that it gave", <intptr_t><void *>memcpy, [copy, address, size])
        return copy.raw

    def _call(self, name, function, arguments):
        cdef Call call
        cdef bint returned
        self.prepare(&call, function, arguments)
        with nogil:
            returned = self.invoke(&call)
        if not returned:
            raise ValueError(f"it crashed in {name}, {self.cause()}")
        return call.result

    cdef int prepare(self, Call *call, function, arguments) except -1:
        memset(call, 0, sizeof(Call))
        call.function = <void *><intptr_t>function
        for n, real in enumerate([each for each in arguments if isinstance(each, float)]):
            call.reals[n] = real
        for n, word in enumerate([each for each in arguments if not isinstance(each, float)]):
            if isinstance(word, bytes):
                call.words[n] = <intptr_t><const char *>word
            else:
                call.words[n] = word if isinstance(word, int) else ctypes.addressof(word)
        return 0

    cdef bint invoke(self, Call *call) noexcept nogil:
        """Whether the function returned."""
        if not guarded(call, &self.report):
            self.crashed = True
        return not self.crashed

    def cause(self):
        """Of its crash."""
        if self.report.exited:
            how = f"by calling exit({self.report.status})"
        else:
            number = self.report.signal
            how = f"with {_FAULTS.get(number) or signal.strsignal(number)}"
        return f"{how}; it had logged: {said}" if (said := self.take_log()) else how

    def take_log(self):
        logged, self.report.logged = self.report.logged, 0
        return self.report.log[:logged].decode(errors="replace").strip()


cdef class CompiledLaw(Law):
    """Blocks the bridge while the IBR is disconnected, and calls `start` when it rejoins.

    `sources` has the user's files that it was made from, with their hashes.
    """

    cdef int _decide(self, const Measured *m, Plan *plan) except -1 nogil:
        cdef int state
        if m.values[9] <= 0:
            self.retired = self.stepped
            return BLOCKED
        self.busy = True
        if self.retired or self.library.crashed:
            self._rejoin()
        self.stepped = True
        state = self._answer(m, plan)
        self.busy = False
        if state == PLANNED and not self.plans:
            self._fail(m, "answered with a plan, and this plant takes none: upgrade it")
        return state

    cdef int _answer(self, const Measured *m, Plan *plan) except -1 nogil:
        return BLOCKED

    cdef int _rejoin(self) except -1 with gil:
        self.retired = self.stepped = False
        try:
            if self.library.crashed:
                raise ValueError("it has crashed")
            self.start()
        except ValueError as error:
            self.busy = False
            raise ControllerError(f"{self.name} could not start again: {error}") from None
        return 0

    cdef int _fail(self, const Measured *m, const char *what) except -1 with gil:
        self.busy, text = False, what.decode(errors="replace")
        if self.library.crashed:
            text = f"crashed in {text}, {self.library.cause()}"
        raise ControllerError(f"at step {m.step}, {self.name} {text}")

    @property
    def name(self):
        """The file that the scenario names."""
        return next(iter(self.sources))

    def finish(self):
        """Let the model tidy up."""

    def close(self):
        if self.busy:  # it hangs in another thread, which needs its code
            return
        try:
            try:
                if self.library.handle and not self.library.crashed:
                    self.finish()
            finally:
                self.library.close()
        except ValueError as error:
            raise ControllerError(f"{self.name} did not end well: {error}") from None
