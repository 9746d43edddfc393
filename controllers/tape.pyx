"""The signals that one law records, on their way to the run folder."""

from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc

from droopline.protocol.messages import LONGEST_NAME, MOST_SIGNALS


cdef class Tape:
    """One thread writes, and any may drain."""

    def __cinit__(self):
        self.numbers = {}
        self.lock = PyThread_allocate_lock()
        if not self.lock:
            raise MemoryError

    def __dealloc__(self):
        free(self.entries)
        if self.lock:
            PyThread_free_lock(self.lock)

    cdef int write(self, int64_t step, int first, const double *values, int count) except -1 nogil:
        """Of `count` signals with consecutive numbers."""
        cdef Entry *grown
        cdef int n
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        if self.count + count > self.room:
            grown = <Entry *>realloc(self.entries, 2 * (self.count + count) * sizeof(Entry))
            if not grown:
                PyThread_release_lock(self.lock)
                with gil:
                    raise MemoryError
            self.entries, self.room = grown, 2 * (self.count + count)
        for n in range(count):
            self.entries[self.count + n] = Entry(step, first + n, values[n])
        self.count += count
        PyThread_release_lock(self.lock)
        return 0

    def count_names(self):
        return len(self.numbers)

    def declare(self, names):
        """Give new signals consecutive numbers, and return the first."""
        first = len(self.numbers)
        for name in names:
            if not (name.isidentifier() and len(name) <= LONGEST_NAME):
                raise ValueError(f"{name!r:.80} is no identifier of up to {LONGEST_NAME} letters")
            if len(self.numbers) == MOST_SIGNALS:
                raise ValueError(f"{name} is one signal more than the limit of {MOST_SIGNALS}")
            self.numbers[name] = len(self.numbers)
        return first

    def record(self, int64_t step, dict values):
        """Raises ValueError for a name or a value that cannot be a channel's."""
        cdef double number
        for name, value in values.items():
            try:
                if isinstance(value, complex):  # NumPy's would lose its imaginary part
                    raise TypeError
                number = value
            except (TypeError, OverflowError):
                raise ValueError(
                    f"{name} is {value!r:.80}, not a real number; record each part of it by itself"
                ) from None
            signal = self.numbers.get(name)
            self.write(step, self.declare([name]) if signal is None else signal, &number, 1)

    def drain(self):
        """All names so far, by number; and what is new, as (int64 step, int32 number, float32)."""
        cdef Entry *entries
        cdef Py_ssize_t count
        with nogil:
            PyThread_acquire_lock(self.lock, WAIT_LOCK)
            entries, count = self.entries, self.count
            self.entries, self.count, self.room = NULL, 0, 0
            PyThread_release_lock(self.lock)
        try:
            return list(self.numbers), (<char *>entries)[:count * sizeof(Entry)] if count else b""
        finally:
            free(entries)
