"""Multivariate normal and Student probabilities, and the block weights made of them.

The probabilities are Genz's (1992) integral, in orthant.pxi. The weights are the factors of step 1
of Theorem 1 in Dombry, Éyi-Minko and Ribatet (2013), in blocks.pxi.
"""

import numpy as np

include "blocks.pxi"

BATCH, MOST_POINTS = GX_POINTS, GX_MOST_POINTS


def log_orthants(
    const double[:, ::1] covariance, const double[:, ::1] uppers, double dof,
    double tolerance, int most_points, uint64_t seed, int threads,
):
    """log P(X <= upper) and its relative standard error, for each row of finite `uppers`."""
    cdef Py_ssize_t row, rows = uppers.shape[0]
    cdef double[:, ::1] out = np.empty((2, rows))
    cdef Estimate estimate
    # A single integral shares its shifts among the threads.
    cdef int inner = threads if rows == 1 else 1
    cdef int outer = 1 if rows == 1 else threads
    for row in prange(rows, nogil=True, num_threads=outer, schedule="dynamic"):
        estimate = orthant(
            uppers.shape[1], &covariance[0, 0], &uppers[row, 0], dof,
            Effort(tolerance, most_points, inner, seed + row),
        )
        out[0, row] = estimate.log_value
        out[1, row] = estimate.error
    return np.asarray(out)


def block_weights(
    const double[:, ::1] variogram, const double[::1] values, double dof,
    const uint8_t[:, ::1] members, double tolerance, int most_points, uint64_t seed, int threads,
):
    """For each block: its log intensity, the log chance to stay below, and that one's error."""
    cdef Event event = Event(values.shape[0], dof, &variogram[0, 0], &values[0])
    cdef Py_ssize_t row
    cdef double[:, ::1] out = np.empty((3, members.shape[0]))
    cdef Estimate chance
    for row in prange(members.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        chance = block_chance(
            &event, &members[row, 0], Effort(tolerance, most_points, 1, seed + row), &out[0, row]
        )
        out[1, row] = chance.log_value
        out[2, row] = chance.error
    return np.asarray(out)


def lattice(Py_ssize_t batches, const uint32_t[::1] shifts):
    """The first batches of the integral's points in the unit cube, as (points, len(shifts))."""
    cdef double[:, ::1] out = np.empty((batches * GX_POINTS, shifts.shape[0]))
    cdef gx_batch batch
    cdef Py_ssize_t number, dimension, p
    for number in range(batches):
        gx_start_batch(&batch, number * GX_POINTS)
        for dimension in range(shifts.shape[0]):
            gx_coordinate(&batch, dimension, shifts[dimension])
            for p in range(GX_POINTS):
                out[number * GX_POINTS + p, dimension] = batch.uniform[p]
    return np.asarray(out)


def block_law(
    const double[:, ::1] variogram, const double[::1] values, double dof, const uint8_t[::1] member
):
    """The covariance, bounds, degrees of freedom and scale of a function outside its block."""
    cdef Event event = Event(values.shape[0], dof, &variogram[0, 0], &values[0])
    cdef Block block
    if not open_block(&block, &event, &member[0]):
        raise MemoryError
    try:
        d = block.others
        covariance = np.array(<double[:d, :d]>block.covariance)
        return covariance, np.array(<double[:d]>block.upper), block.dof, block.scale
    finally:
        free(block.covariance)


cdef class OrderedFactor:
    """A truncation problem after variable ordering, and the saddle point of its tilting."""

    cdef Problem problem
    cdef readonly object order, factor, spread, bound

    def __cinit__(self, const double[:, ::1] covariance, const double[::1] upper):
        cdef int d = upper.shape[0]
        if not open_problem(&self.problem, d, 0):
            raise MemoryError
        order_variables(&self.problem, &covariance[0, 0], &upper[0])
        self.order = np.array(<int[:d]>self.problem.order)
        self.factor = np.tril(np.array(<double[:d, :d]>self.problem.factor))
        self.spread = np.array(<double[:d]>self.problem.spread)
        self.bound = np.array(<double[:d]>self.problem.bound)

    def __dealloc__(self):
        free(self.problem.factor)

    def saddle(self, double radius):
        """The tilt, the room below each bound and its hazard; None if the search fails."""
        cdef int i, d = self.problem.size
        if not find_saddle(&self.problem, radius, 1e-7):
            return None
        depth = np.array([hazard(self.problem.room[i]) for i in range(d)])
        room = np.array(<double[:d]>self.problem.room)
        return np.array(<double[:d]>self.problem.tilt), room, depth
