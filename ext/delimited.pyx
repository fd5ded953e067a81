"""Delimited text to columns of codes, in one pass.

A station file repeats a few thousand spellings millions of times. Each cell is looked up in a hash
table, and only a new spelling becomes a Python string. pandas' parser can return categories too,
but at several times the cost, and it neither counts a row's fields nor keeps its line number.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memset

import numpy as np

cdef struct Span:
    const char* start
    Py_ssize_t length
    bint quoted

cdef double[23] POWERS_OF_TEN = [float(10**n) for n in range(23)]

cdef struct Entry:
    const char* start
    Py_ssize_t length
    uint32_t digest
    int32_t column
    int32_t code
    # The entry that last came below this one. Ids repeat and dates recur in order, so it is
    # nearly always the next one again, which saves the hashing and its cache miss.
    int32_t follower


@cython.final
cdef class Spellings:
    """The distinct texts of each column. Code 0 is the empty text, and entry 0 is no entry."""

    cdef Entry* entries
    cdef Py_ssize_t size
    cdef int32_t[::1] table
    cdef int32_t[::1] above
    cdef list texts

    def __cinit__(self, Py_ssize_t width):
        self.above = np.zeros(width, dtype=np.int32)
        self.texts = [{"": 0} for _ in range(width)]
        self.size = 1
        self.resize(1024)
        memset(self.entries, 0, sizeof(Entry))

    def __dealloc__(self):
        PyMem_Free(self.entries)

    cdef inline int32_t code(self, Span cell, int32_t column) except -1:
        cdef int32_t entry = self.entries[self.above[column]].follower
        if not self.holds(entry, cell, column):
            entry = self.find(cell, column)
            self.entries[self.above[column]].follower = entry
        self.above[column] = entry
        return self.entries[entry].code

    cdef inline bint holds(self, int32_t entry, Span cell, int32_t column) noexcept:
        return (
            self.entries[entry].length == cell.length
            and self.entries[entry].column == column
            and memcmp(self.entries[entry].start, cell.start, cell.length) == 0
        )

    cdef int32_t find(self, Span cell, int32_t column) except -1:
        cdef uint64_t mixed = 14695981039346656037ULL + 256 * column
        cdef Py_ssize_t i, mask = self.table.shape[0] - 1
        for i in range(cell.length):
            mixed = (mixed ^ <unsigned char>cell.start[i]) * 1099511628211ULL
        cdef uint32_t digest = <uint32_t>(mixed ^ mixed >> 32)
        i = digest & mask
        while self.table[i]:
            if self.holds(self.table[i], cell, column):
                return self.table[i]
            i = (i + 1) & mask
        cdef str text = cell.start[:cell.length].decode("utf-8")
        cdef dict known = self.texts[column]
        code = known.setdefault(text.replace('""', '"') if cell.quoted else text, len(known))
        self.entries[self.size] = Entry(cell.start, cell.length, digest, column, code, 0)
        self.table[i] = self.size
        self.size += 1
        if 2 * self.size > mask:
            self.resize(2 * (mask + 1))
        return self.size - 1

    cdef int resize(self, Py_ssize_t slots) except -1:
        cdef Py_ssize_t entry, i
        cdef void* room = NULL
        if slots < 2147483647:
            room = PyMem_Realloc(self.entries, slots // 2 * sizeof(Entry))
        if room == NULL:
            raise MemoryError
        self.entries = <Entry*>room
        self.table = np.zeros(slots, dtype=np.int32)
        for entry in range(1, self.size):
            i = self.entries[entry].digest & (slots - 1)
            while self.table[i]:
                i = (i + 1) & (slots - 1)
            self.table[i] = entry
        return 0


cdef inline bint is_padding(char c, char separator) noexcept:
    return c == c' ' or (c == c'\t' and separator != c'\t')


cdef inline const char* closing_quote(const char* p, const char* end) noexcept:
    while True:
        p = <const char*>memchr(p, c'"', end - p)
        if p == NULL or p + 1 == end or p[1] != c'"':
            return p
        p += 2


cdef inline const char* next_cell(
    const char* p, const char* end, char separator, Span* cell
) noexcept:
    """Set `cell`, without padding or quotes, and return the separator or line end after it."""
    cdef const char* close
    cdef const char* after
    while p < end and is_padding(p[0], separator):
        p += 1
    if p < end and p[0] == c'"':
        close = closing_quote(p + 1, end)
        if close != NULL:
            after = close + 1
            while after < end and separator != c' ' and is_padding(after[0], separator):
                after += 1
            # A quotation mark that does not enclose a whole cell is an ordinary character.
            if after == end or after[0] == c'\n' or after[0] == separator or (
                is_padding(after[0], separator)
            ):
                cell.start, cell.length, cell.quoted = p + 1, close - p - 1, True
                return after
    cell.start, cell.quoted = p, False
    while p < end and p[0] != separator and p[0] != c'\n':
        if separator == c' ' and p[0] == c'\t':
            break
        p += 1
    cell.length = p - cell.start
    while cell.length and is_padding(cell.start[cell.length - 1], separator):
        cell.length -= 1
    return p


cdef inline bint read_decimal(Span cell, double* value) except -1:
    """Whether a cell is a plain decimal, such as -12.5 or 1e-3, or is NA."""
    cdef Py_ssize_t i, digits = 0, point = -1
    cdef uint64_t mantissa = 0
    cdef bint negative = cell.start[0] == c'-'
    for i in range(negative, cell.length):
        if c'0' <= cell.start[i] <= c'9':
            mantissa, digits = 10 * mantissa + (cell.start[i] - c'0'), digits + 1
        elif cell.start[i] == c'.' and point < 0:
            point = digits
        elif digits and (cell.start[i] == c'e' or cell.start[i] == c'E'):
            return read_long_decimal(cell, value)
        else:
            value[0] = NAN
            return cell.length == 2 and memcmp(cell.start, b"NA", 2) == 0
    if digits > 15:
        return read_long_decimal(cell, value)
    # Both numbers are exact, so their quotient is correctly rounded.
    value[0] = mantissa / POWERS_OF_TEN[digits - point if point >= 0 else 0]
    if negative:
        value[0] = -value[0]
    return digits > 0


cdef bint read_long_decimal(Span cell, double* value) except -1:
    try:
        value[0] = float(cell.start[:cell.length])
    except ValueError:
        return False
    return True


def split_cells(
    bytes data,
    Py_ssize_t offset,
    char separator,
    const int32_t[::1] places,
    int32_t[:, ::1] codes,
    double[:, ::1] decimals,
    int64_t[::1] lines,
    int32_t[::1] counts,
):
    """Split UTF-8 text from `offset` on. See the stub for the arguments."""
    cdef const char* p = <const char*>data + offset
    cdef const char* end = <const char*>data + len(data)
    cdef Py_ssize_t i, column, row = 0, line = 0, width = places.shape[0]
    cdef bint filled
    cdef Span cell
    cdef unsigned char[::1] failed = np.zeros(width, dtype=np.uint8)
    cdef Spellings spellings = Spellings(width)
    while p < end and row < lines.shape[0]:
        lines[row], column, filled = line, 0, False
        for i in range(decimals.shape[0]):
            decimals[i, row] = NAN
        while True:
            p = next_cell(p, end, separator, &cell)
            if cell.quoted:
                for i in range(cell.length):
                    line += cell.start[i] == c'\n'
            if cell.length:
                filled = True
                if column >= width:
                    counts[row] = column + 1
                elif places[column] >= 0:
                    codes[places[column], row] = spellings.code(cell, column)
                elif not read_decimal(cell, &decimals[~places[column], row]):
                    failed[column] = True
            column += cell.length > 0 or cell.quoted or separator != c' '
            if p == end:
                break
            p += 1
            if (p - 1)[0] == c'\n':
                break
        if counts[row] <= width:
            counts[row] = min(column, width)
        row, line = row + filled, line + 1
        if line % 65536 == 0:
            PyErr_CheckSignals()
    return row, [list(texts) for texts in spellings.texts], np.flatnonzero(failed).tolist()


def count_lines(bytes data, Py_ssize_t offset):
    """The number of line ends from `offset` on, plus one."""
    cdef const char* text = data
    cdef Py_ssize_t i, count = 1
    for i in range(offset, len(data)):
        count += text[i] == c'\n'
    return count
