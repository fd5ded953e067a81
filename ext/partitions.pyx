"""Set partitions: their codes, exact draws over subsets, and the paper's Gibbs sampler.

A block is a bitset of stations, and a partition a restricted-growth string: the first station has
the label 0, and each new block the next number. The law is that of step 1 of Theorem 1 in Dombry,
Éyi-Minko and Ribatet (2013): a partition's weight is the product of its blocks' weights.
"""

import numpy as np

from libc.stdint cimport int32_t

from random_numbers cimport gx_random, gx_seed, gx_uniform

include "blocks.pxi"


def recode(int32_t[:, ::1] labels):
    """Turn rows of labels, each in 0..k, into restricted-growth strings, in place."""
    cdef Py_ssize_t row, i, k = labels.shape[1]
    cdef int32_t[::1] code = np.empty(k + 1, dtype=np.int32)
    cdef int32_t blocks
    with nogil:
        for row in range(labels.shape[0]):
            code[:] = -1
            blocks = 0
            for i in range(k):
                if code[labels[row, i]] < 0:
                    code[labels[row, i]] = blocks
                    blocks += 1
                labels[row, i] = code[labels[row, i]]


def enumerate_partitions(int k):
    """Every restricted-growth string of length k, in lexicographic order."""
    if not 1 <= k <= 12:
        raise ValueError("Partitions are listed for 1 to 12 stations.")
    bell = np.ones(1, dtype=np.int64)
    for _ in range(k - 1):
        bell = np.cumsum(np.r_[bell[bell.size - 1], bell])
    cdef int32_t[:, ::1] out = np.zeros((bell[k - 1], k), dtype=np.int32)
    cdef Py_ssize_t row, i, last
    cdef int32_t highest
    with nogil:
        for row in range(1, out.shape[0]):
            highest, last = 0, 0
            for i in range(1, k):
                if out[row - 1, i] <= highest:
                    last = i
                highest = max(highest, out[row - 1, i])
            for i in range(last + 1):
                out[row, i] = out[row - 1, i] + (i == last)
    return np.asarray(out)


def subset_totals(const double[::1] log_weights):
    """For each set, the log of the sum over its partitions of the product of block weights."""
    cdef double[::1] totals = np.zeros(log_weights.shape[0])
    cdef int64_t whole, first, rest, part
    with nogil:
        for whole in range(1, log_weights.shape[0]):
            first = whole & -whole
            rest = part = whole ^ first
            totals[whole] = log_weights[first] + totals[rest]
            while part:
                totals[whole] = log_add(
                    totals[whole], log_weights[first | part] + totals[rest ^ part]
                )
                part = (part - 1) & rest
    return np.asarray(totals)


def draw_exact(
    const double[::1] log_weights, const double[::1] totals, int32_t[:, ::1] labels, uint64_t seed
):
    """Fill `labels` with independent partitions, peeling off the block of the first station."""
    cdef gx_random random
    cdef Py_ssize_t row, i
    cdef int64_t whole, first, rest, part
    cdef int32_t label
    cdef double left
    gx_seed(&random, seed)
    with nogil:
        for row in range(labels.shape[0]):
            whole, label = log_weights.shape[0] - 1, 0
            while whole:
                first = whole & -whole
                rest = part = whole ^ first
                left = gx_uniform(&random)
                while part:
                    left -= exp(log_weights[first | part] + totals[rest ^ part] - totals[whole])
                    if left < 0:
                        break
                    part = (part - 1) & rest
                for i in range(labels.shape[1]):
                    if (first | part) >> i & 1:
                        labels[row, i] = label
                whole, label = rest ^ part, label + 1


cdef enum:
    CACHE_BITS = 18


cdef class GibbsChain:
    """The random-scan sampler of Dombry, Éyi-Minko and Ribatet (2013), for up to 64 stations."""

    cdef Event event
    cdef Effort effort
    cdef gx_random random
    cdef object arrays
    cdef int count
    cdef uint64_t[::1] blocks, keys
    cdef double[:, ::1] cache  # a log weight and its error for each key

    def __init__(
        self, const double[:, ::1] variogram, const double[::1] values, double dof,
        bint singletons, uint64_t seed, uint64_t weight_seed, double tolerance, int most_points,
    ):
        cdef int i
        self.arrays = (variogram, values)
        self.event = Event(values.shape[0], dof, &variogram[0, 0], &values[0])
        self.effort = Effort(tolerance, most_points, 1, weight_seed)
        gx_seed(&self.random, seed)
        self.keys = np.zeros(1 << CACHE_BITS, dtype=np.uint64)
        self.cache = np.zeros((1 << CACHE_BITS, 2))
        self.blocks = np.zeros(self.event.size + 1, dtype=np.uint64)
        self.count = self.event.size if singletons else 1
        for i in range(self.event.size):
            self.blocks[i if singletons else 0] |= <uint64_t>1 << i

    cdef double *lookup(self, uint64_t block) noexcept nogil:
        """A weight depends on its block alone, so one that is evicted comes back the same."""
        cdef uint64_t state = block
        cdef uint64_t mixed = gx_splitmix(&state)
        cdef Py_ssize_t slot = mixed >> (64 - CACHE_BITS)
        cdef uint8_t member[64]
        cdef Effort effort = self.effort
        cdef Estimate chance
        cdef double log_intensity = 0
        cdef int i
        if self.keys[slot] != block:
            for i in range(self.event.size):
                member[i] = block >> i & 1
            effort.seed ^= mixed
            chance = block_chance(&self.event, member, effort, &log_intensity)
            self.keys[slot] = block
            self.cache[slot, 0] = log_intensity + chance.log_value
            self.cache[slot, 1] = chance.error
        return &self.cache[slot, 0]

    cdef void update(self, int station) noexcept nogil:
        """The paper's equation (5): all weights cancel but that of the block which is joined."""
        cdef uint64_t bit = <uint64_t>1 << station
        cdef double odds[65]
        cdef double most, total = 0
        cdef int j = 0
        while not self.blocks[j] & bit:
            j += 1
        self.blocks[j] ^= bit
        if not self.blocks[j]:
            self.count -= 1
            self.blocks[j] = self.blocks[self.count]
        self.blocks[self.count] = 0
        most = odds[self.count] = self.lookup(bit)[0]
        for j in range(self.count):
            odds[j] = self.lookup(self.blocks[j] | bit)[0]
            odds[j] -= self.lookup(self.blocks[j])[0]
            most = fmax(most, odds[j])
        for j in range(self.count + 1):
            total += exp(odds[j] - most)
            odds[j] = total
        total *= gx_uniform(&self.random)
        j = 0
        while j < self.count and odds[j] < total:
            j += 1
        self.blocks[j] |= bit
        self.count += j == self.count

    def advance(self, double[:, ::1] trace):
        """One sweep of k updates for each row, which receives the block count, the sum of squared
        block sizes and the log weight of the partition."""
        cdef Py_ssize_t sweep
        cdef int i, j, size, k = self.event.size
        with nogil:
            for sweep in range(trace.shape[0]):
                for i in range(k):
                    self.update(<int>(k * gx_uniform(&self.random)))
                trace[sweep, 0], trace[sweep, 1], trace[sweep, 2] = self.count, 0, 0
                for j in range(self.count):
                    size = 0
                    for i in range(k):
                        size += self.blocks[j] >> i & 1
                    trace[sweep, 1] += size * size
                    trace[sweep, 2] += self.lookup(self.blocks[j])[0]

    def labels(self):
        """The block of each station, not yet recoded."""
        stations = np.arange(self.event.size, dtype=np.uint64)
        return (np.asarray(self.blocks[:self.count])[:, None] >> stations & 1).argmax(axis=0)

    def weight_error(self):
        """The relative standard error of the weight of the present partition."""
        return sqrt(sum([self.lookup(self.blocks[j])[1] ** 2 for j in range(self.count)]))
