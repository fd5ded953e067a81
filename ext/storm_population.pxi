# The state of the storm chain: every storm that rises above a floor somewhere, with births and
# deaths. A binary tree of pointwise maxima has the storms as leaves and the field as its root.

from libc.math cimport INFINITY, exp, fmax, log
from libc.string cimport memcpy

from random_numbers cimport gx_random, gx_uniform

import numpy as np

cdef extern from "storms.h" nogil:
    void gx_data_values(
        int n, float dof, const float *a, const float *b, const float *loc, const float *scale,
        const float *shape, float *out,
    )
    float gx_combine(
        int n, const float *x, float a, const float *u, float b, const float *v, float *out
    )
    void gx_maximum(int n, const float *a, const float *b, float *out)
    float gx_breadth(int n, float dof, const float *x, float peak)
    float gx_weighted_sum(int n, const float *weights, const int *sites, const float *values)


cdef class Population:
    """`reduced` is a sampling.areal.reduced_basis.ReducedBasis."""

    cdef int n_sites, n_features, n_patches, capacity
    cdef double dof, floor, summit
    cdef const double[::1] ceiling
    # The intervals, and the sparse rows that they bound.
    cdef const float[:, ::1] margins
    cdef const double[:, ::1] intervals
    cdef const int[::1] starts, members, signs
    cdef const float[::1] weights
    # The storms. The first `count` entries of `slots` are alive.
    cdef float[:, ::1] tree
    cdef double[:, ::1] features
    cdef double[::1] spread, peak
    cdef int[::1] slots
    cdef int count
    # A proposed storm, and the maximum of the others.
    cdef float[::1] trial, rest
    cdef double[::1] trial_features
    cdef float[::1] lowest, ones, values
    cdef gx_random random
    cdef double stiffness
    cdef readonly double misfit
    cdef readonly long long proposed, accepted
    cdef readonly bint overflowed

    def __init__(self, reduced):
        self.dof, self.floor, self.summit = reduced.dof, reduced.floor, reduced.summit
        self.ceiling, self.margins = reduced.ceiling, reduced.margins
        self.intervals, self.signs = reduced.intervals, reduced.signs
        self.starts, self.members = reduced.starts, reduced.members
        self.weights = reduced.weights
        self.n_sites, self.n_features = self.margins.shape[1], self.ceiling.shape[0]
        self.n_patches, self.capacity = reduced.patches, reduced.capacity
        self.lowest = np.full(self.n_sites, self.gaussian(self.floor), np.float32)
        self.ones = np.ones(self.n_sites, np.float32)
        self.tree = np.tile(self.lowest, (2 * self.capacity, 1))
        self.features = np.zeros((self.capacity, self.n_features))
        self.spread, self.peak = np.ones((2, self.capacity))
        self.slots = np.arange(self.capacity, dtype=np.intc)
        self.rest, self.trial, self.values = np.zeros((3, self.n_sites), np.float32)
        self.trial_features = np.zeros(self.n_features)
        self.misfit = self.misfit_of(&self.tree[1, 0], &self.lowest[0])

    @property
    def field(self):
        """The maximum of the storms and the floor, on the Gaussian scale."""
        return np.maximum(self.tree[1], self.lowest)

    def insert(self, const float[::1] storm, const double[::1] features, double spread):
        """Add a storm to the starting state."""
        cdef double peak = self.try_out(&storm[0])
        self.trial_features[:] = features
        self.misfit = self.misfit_of(&self.tree[1, 0], &self.trial[0])
        self.add(peak, spread)

    cdef inline double uniform(self) noexcept nogil:
        return gx_uniform(&self.random)

    cdef inline int below(self, int count) noexcept nogil:
        return <int>(self.uniform() * count)

    cdef inline double gaussian(self, double log_z) noexcept nogil:
        return exp(log_z / self.dof) if self.dof > 0 else log_z

    cdef inline double any_level(self) noexcept nogil:
        return self.floor + self.uniform() * (self.summit - self.floor)

    cdef inline float *storm(self, int slot) noexcept nogil:
        return &self.tree[self.capacity + slot, 0]

    cdef inline void copy(self, float *target, const float *source) noexcept nogil:
        memcpy(target, source, self.n_sites * sizeof(float))

    cdef inline double add_scaled(
        self, float *out, const float *start, double weight, const float *step
    ) noexcept nogil:
        """out = start + weight × step; returns its peak."""
        return gx_combine(self.n_sites, start, weight, step, 0, step, out)

    cdef inline double try_out(self, const float *storm) noexcept nogil:
        """Copy a storm to the trial, and return its peak."""
        return self.add_scaled(&self.trial[0], storm, 0, storm)

    cdef double misfit_of(self, const float *a, const float *b) noexcept nogil:
        """The sum of squared distances from max(a, b) to the intervals, in tolerances."""
        cdef int row, entry, start, stop
        cdef double value, total = 0
        gx_data_values(
            self.n_sites, self.dof, a, b, &self.margins[0, 0], &self.margins[1, 0],
            &self.margins[2, 0], &self.values[0],
        )
        for row in range(self.signs.shape[0]):
            start, stop = self.starts[row], self.starts[row + 1]
            if self.signs[row] == 0:
                value = gx_weighted_sum(
                    stop - start, &self.weights[start], &self.members[start], &self.values[0]
                )
            else:
                value = -INFINITY
                for entry in range(start, stop):
                    value = fmax(value, self.signs[row] * self.values[self.members[entry]])
                value *= self.signs[row]
            value = abs(value - self.intervals[row, 0]) / self.intervals[row, 1] - 1
            if value > 0:
                total += value * value
                if self.misfit == 0 and self.stiffness == INFINITY:
                    break
        return total

    cdef bint accepts(self, const float *a, const float *b, double slack) noexcept nogil:
        """Whether max(a, b) lowers the log likelihood by at most `slack`; if so, adopt it."""
        cdef double misfit = self.misfit_of(a, b)
        self.proposed += 1
        if misfit > self.misfit + slack / self.stiffness:
            return False
        self.misfit = misfit
        self.accepted += 1
        return True

    cdef void climb(self, int slot) noexcept nogil:
        """Bring the tree up to date above a leaf."""
        cdef int node = (self.capacity + slot) // 2
        while node:
            gx_maximum(
                self.n_sites, &self.tree[2 * node, 0], &self.tree[2 * node + 1, 0],
                &self.tree[node, 0],
            )
            node //= 2

    cdef void find_rest(self, int slot) noexcept nogil:
        cdef int node = self.capacity + slot
        self.copy(&self.rest[0], &self.lowest[0])
        while node > 1:
            gx_maximum(self.n_sites, &self.rest[0], &self.tree[node ^ 1, 0], &self.rest[0])
            node //= 2

    cdef void adopt(self, int slot, double peak, double spread) noexcept nogil:
        self.copy(self.storm(slot), &self.trial[0])
        memcpy(&self.features[slot, 0], &self.trial_features[0], self.n_features * sizeof(double))
        self.peak[slot], self.spread[slot] = peak, spread

    cdef void add(self, double peak, double spread) noexcept nogil:
        if self.count == self.capacity:
            self.overflowed = True
            return
        self.adopt(self.slots[self.count], peak, spread)
        self.climb(self.slots[self.count])
        self.count += 1

    cdef bint keeps_stations(self, const double *old) noexcept nogil:
        """Whether the trial hits the stations that `old` hits, and stays below the others."""
        cdef int k
        for k in range(self.n_patches, self.n_features):
            if old != NULL and old[k] == self.ceiling[k]:
                if self.trial_features[k] != old[k]:
                    return False
            elif self.trial_features[k] >= self.ceiling[k]:
                return False
        return True

    cdef int count_above(self, double threshold, int *chosen) noexcept nogil:
        """The number of storms that pass `threshold`, and the place in `slots` of one at random."""
        cdef int place, total = 0, skip
        for place in range(self.count):
            total += self.peak[self.slots[place]] > threshold
        if total and chosen != NULL:
            skip = self.below(total)
            for place in range(self.count):
                skip -= self.peak[self.slots[place]] > threshold
                if skip < 0:
                    chosen[0] = place
                    break
        return total

    cdef void birth(self, const float *shape, const double *features) noexcept nogil:
        """Propose a storm among those that pass a random level."""
        cdef double level = self.any_level(), factor = 1, shift = 0, peak = self.try_out(shape)
        cdef double mass = exp(-level) / gx_breadth(self.n_sites, self.dof, shape, peak)
        cdef int k
        if self.uniform() * (self.count_above(self.gaussian(level), NULL) + 1) > mass:
            return
        level = self.gaussian(level - log(self.uniform()))
        if self.dof > 0:
            factor = level / peak
        else:
            shift = level - peak
        for k in range(self.n_features):
            self.trial_features[k] = factor * features[k] + shift
        if self.keeps_stations(NULL):
            self.trial[:] = shift
            peak = self.add_scaled(&self.trial[0], &self.trial[0], factor, shape)
            gx_maximum(self.n_sites, &self.tree[1, 0], &self.lowest[0], &self.rest[0])
            if self.accepts(&self.rest[0], &self.trial[0], -log(self.uniform())):
                self.add(peak, factor)

    cdef void death(self) noexcept nogil:
        """The reverse of a birth. A storm that hits a station cannot die."""
        cdef double level = self.any_level(), breadth
        cdef int k, place = 0, above = self.count_above(self.gaussian(level), &place)
        cdef int slot = self.slots[place]
        if above == 0:
            return
        for k in range(self.n_patches, self.n_features):
            if self.features[slot, k] == self.ceiling[k]:
                return
        breadth = gx_breadth(self.n_sites, self.dof, self.storm(slot), self.peak[slot])
        if self.uniform() * exp(-level) > above * breadth:
            return
        self.find_rest(slot)
        if self.accepts(&self.rest[0], &self.lowest[0], -log(self.uniform())):
            self.copy(self.storm(slot), &self.lowest[0])
            self.climb(slot)
            self.count -= 1
            self.slots[place], self.slots[self.count] = self.slots[self.count], slot
