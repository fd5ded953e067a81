"""A Markov chain for Poisson points, each of which covers a block of rows, given that all are.

It is the Metropolis-Hastings birth and death chain of Geyer and Moller (1994), with a Gibbs update
of one point's block after each step.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from picking cimport pick
from random_numbers cimport gx_random, gx_seed, gx_uniform


cdef class CoverChain:
    """Births, deaths of points that are not needed, and Gibbs updates of a point's block.

    Parameters
    ----------
    blocks : scipy.sparse.csr_array of shape (blocks, rows)
    mass : the mean number of points with each block
    start : the blocks of the first points, which cover all rows
    """

    cdef const int64_t[::1] block_start, members, row_start, choices
    cdef const uint64_t[::1] signatures
    cdef const double[::1] mass, cumulative
    cdef int64_t[::1] points, covers, fitting
    cdef double[::1] running
    cdef Py_ssize_t size
    cdef gx_random random

    def __init__(self, blocks, mass, start, uint64_t seed):
        by_row = blocks.tocsc()
        self.block_start = blocks.indptr.astype(np.int64)
        self.members = blocks.indices.astype(np.int64)
        self.row_start = by_row.indptr.astype(np.int64)
        self.choices = by_row.indices.astype(np.int64)
        # One bit for each row; beyond 64 rows it only rules blocks out.
        bits = np.uint64(1) << (blocks.indices % 64).astype(np.uint64)
        self.signatures = np.bitwise_or.reduceat(bits, blocks.indptr[: len(mass)])[by_row.indices]
        self.mass, self.cumulative = mass, np.cumsum(mass)
        cdef double total = mass.sum()
        # A Poisson count passes this room with a probability below 1e-20.
        room = <Py_ssize_t>(total + 10 * sqrt(total)) + 40
        self.points = np.empty(blocks.shape[1] + room, np.int64)
        self.covers = np.zeros(blocks.shape[1], np.int64)
        self.fitting, self.running = np.empty(len(mass), np.int64), np.empty(len(mass))
        gx_seed(&self.random, seed)
        for block in start:
            self.add(block)

    def advance(self, Py_ssize_t steps):
        """The blocks of the points after more steps."""
        with nogil:
            for _ in range(steps):
                if gx_uniform(&self.random) < 0.5:
                    self.birth()
                else:
                    self.death()
                self.update(self.any_point())
        return np.array(self.points[: self.size])

    cdef inline Py_ssize_t any_point(self) noexcept nogil:
        return <Py_ssize_t>(gx_uniform(&self.random) * self.size)

    cdef void count(self, int64_t block, int change) noexcept nogil:
        cdef int64_t entry
        for entry in range(self.block_start[block], self.block_start[block + 1]):
            self.covers[self.members[entry]] += change

    cdef void add(self, int64_t block) noexcept nogil:
        self.points[self.size] = block
        self.size += 1
        self.count(block, 1)

    cdef void birth(self) noexcept nogil:
        cdef Py_ssize_t blocks = self.mass.shape[0]
        cdef double total = self.cumulative[blocks - 1]
        if gx_uniform(&self.random) * (self.size + 1) < total and self.size < self.points.shape[0]:
            self.add(pick(&self.cumulative[0], blocks, &self.random))

    cdef void death(self) noexcept nogil:
        cdef Py_ssize_t point = self.any_point()
        cdef int64_t entry, block = self.points[point]
        for entry in range(self.block_start[block], self.block_start[block + 1]):
            if self.covers[self.members[entry]] == 1:
                return
        if gx_uniform(&self.random) * self.cumulative[self.mass.shape[0] - 1] < self.size:
            self.count(block, -1)
            self.size -= 1
            self.points[point] = self.points[self.size]

    cdef void update(self, Py_ssize_t point) noexcept nogil:
        """Redraw the block among those that hold every row that no other point covers."""
        cdef int64_t entry, row, block = self.points[point], bare = 0, anchor = 0, found = 0
        cdef uint64_t needed = 0
        cdef double total = 0
        cdef bint hashed = self.covers.shape[0] > 64
        self.count(block, -1)
        for entry in range(self.block_start[block], self.block_start[block + 1]):
            row = self.members[entry]
            if self.covers[row] == 0:
                anchor = row
                bare += 1
                needed |= <uint64_t>1 << (row % 64)
        if bare:
            for entry in range(self.row_start[anchor], self.row_start[anchor + 1]):
                if self.signatures[entry] & needed != needed:
                    continue
                if hashed and bare > 1 and self.bare_rows(self.choices[entry]) < bare:
                    continue
                total += self.mass[self.choices[entry]]
                self.fitting[found], self.running[found] = self.choices[entry], total
                found += 1
            block = self.fitting[pick(&self.running[0], found, &self.random)]
        self.points[point] = block
        self.count(block, 1)

    cdef int64_t bare_rows(self, int64_t block) noexcept nogil:
        cdef int64_t entry, bare = 0
        for entry in range(self.block_start[block], self.block_start[block + 1]):
            bare += self.covers[self.members[entry]] == 0
        return bare
