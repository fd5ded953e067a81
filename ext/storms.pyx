"""A Markov chain on the Poisson storms of a max-stable field whose aggregates lie in windows.

The state is every storm that rises above a floor somewhere. A storm x has features y (its means
over patches, then its values at stations) and x = drift + y·basis + spread × residual, where the
residual is Gaussian and independent of y. The log prior of y is linear·y − y·precision·y/(2 spread²).
A binary tree of pointwise maxima has the storms as leaves and the field as its root.
"""

from libc.math cimport INFINITY, M_PI, cos, exp, fmax, fmin, log, sin, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from random_numbers cimport gx_normal, gx_random, gx_seed, gx_uniform

import numpy as np


cdef extern from "storms.h" nogil:
    void storm_values(int n, float dof, const float *a, const float *b, const float *loc,
                      const float *scale, const float *shape, float *out)
    float storm_combine(int n, const float *x, float a, const float *u, float b, const float *v,
                        float *out)
    void storm_maximum(int n, const float *a, const float *b, float *out)
    float storm_breadth(int n, float dof, const float *x, float peak)
    float storm_dot(int n, const float *weights, const int *sites, const float *values)

cdef enum Curve:
    LINE, AMPLITUDE, ROTATION, SPREAD

cdef enum:
    MOST_SHRINKS = 30


cdef class Chain:
    # The problem; see sampling/cells_patchwork.py.
    cdef int n, m, patches, capacity
    cdef double dof, floor, summit
    cdef const float[:, ::1] basis, margins
    cdef const float[::1] drift, weights
    cdef const double[:, ::1] directions, pulls, windows
    cdef const double[::1] linear, ceiling
    cdef const int[:, ::1] nearest
    cdef const int[::1] starts, members, signs, feature_of
    # The state. The first `count` entries of `slots` are alive.
    cdef float[:, ::1] tree
    cdef double[:, ::1] y
    cdef double[::1] spread, peak
    cdef int[::1] slots
    cdef int count
    cdef gx_random random
    cdef double stiffness
    cdef readonly double misfit
    cdef readonly long long proposed, accepted
    cdef readonly bint overflowed
    # The storm being moved, the maximum of the others, and what selected it.
    cdef int slot, site
    cdef double threshold
    cdef float[::1] ones, lowest, rest, trial, residual, values
    cdef float[:, ::1] saved
    cdef double[::1] trial_y, ranked

    def __init__(self, layout):
        self.dof, self.floor, self.summit = layout.dof, layout.floor, layout.summit
        self.basis, self.drift, self.margins = layout.basis, layout.drift, layout.margins
        self.directions, self.pulls, self.linear = layout.directions, layout.pulls, layout.linear
        self.ceiling, self.nearest = layout.ceiling, layout.nearest
        self.starts, self.members, self.weights = layout.starts, layout.members, layout.weights
        self.signs, self.windows, self.feature_of = layout.signs, layout.windows, layout.feature_of
        self.n, self.m = self.basis.shape[1], self.directions.shape[1]
        self.patches, self.capacity = layout.patches, layout.capacity
        self.lowest = np.full(self.n, self.gaussian(self.floor), np.float32)
        self.ones = np.ones(self.n, np.float32)
        self.tree = np.tile(self.lowest, (2 * self.capacity, 1))
        self.y = np.zeros((self.capacity, self.m))
        self.spread, self.peak, self.ranked = np.ones((3, self.capacity))
        self.slots = np.arange(self.capacity, dtype=np.intc)
        self.rest, self.trial, self.residual, self.values = np.zeros((4, self.n), np.float32)
        self.saved, self.trial_y = np.zeros((2, self.n), np.float32), np.zeros(self.m)
        self.misfit = self.misfit_of(&self.tree[1, 0], &self.lowest[0])

    @property
    def field(self):
        """The maximum of the storms and the floor, on the Gaussian scale."""
        return np.maximum(self.tree[1], self.lowest)

    def insert(self, const float[::1] x, const double[::1] y, double spread):
        """Add a storm to the starting state."""
        cdef double peak = storm_combine(self.n, &x[0], 0, &x[0], 0, &x[0], &self.trial[0])
        self.trial_y[:] = y
        self.misfit = self.misfit_of(&self.tree[1, 0], &self.trial[0])
        self.add(peak, spread)

    def advance(self, const int[::1] sites, const unsigned char[::1] coins,
                const float[:, ::1] shapes, const double[:, ::1] features,
                float[:, ::1] residuals, double stiffness, uint64_t seed):
        """One step for each of `sites`, towards the prior times exp(−stiffness × misfit).

        Each of the fair `coins` proposes a death, or the birth of the next of `shapes`. Their
        number must not depend on how they fall. The fresh `residuals` are overwritten.
        """
        cdef int step, born = 0, tossed = 0, steps = sites.shape[0]
        self.stiffness = stiffness
        gx_seed(&self.random, seed)
        with nogil:
            for step in range(steps):
                while tossed * <long long>steps < (step + 1LL) * coins.shape[0]:
                    tossed += 1
                    if coins[tossed - 1]:
                        self.birth(&shapes[born, 0], &features[born, 0])
                        born += 1
                    else:
                        self.death()
                if self.select(sites[step]):
                    self.visit(self.feature_of[sites[step]],
                               &residuals[step % residuals.shape[0], 0])
                self.exchange(self.below(self.m))
                self.exchange(self.feature_of[sites[step]])

    cdef inline double uniform(self) noexcept nogil:
        return gx_uniform(&self.random)

    cdef inline int below(self, int count) noexcept nogil:
        return <int>(self.uniform() * count)

    cdef inline int few(self, int most) noexcept nogil:
        """From 1 to `most`, evenly on a log scale."""
        return min(<int>exp(self.uniform() * log(most + 1.0)), most)

    cdef inline double gaussian(self, double log_z) noexcept nogil:
        return exp(log_z / self.dof) if self.dof > 0 else log_z

    cdef inline double any_level(self) noexcept nogil:
        return self.floor + self.uniform() * (self.summit - self.floor)

    cdef inline float *storm(self, int slot) noexcept nogil:
        return &self.tree[self.capacity + slot, 0]

    cdef double misfit_of(self, const float *a, const float *b) noexcept nogil:
        """The sum of squared distances from max(a, b) to the windows, in window widths."""
        cdef int row, e, start
        cdef double value, total = 0
        storm_values(self.n, self.dof, a, b, &self.margins[0, 0], &self.margins[1, 0],
                     &self.margins[2, 0], &self.values[0])
        for row in range(self.signs.shape[0]):
            start = self.starts[row]
            if self.signs[row] == 0:
                value = storm_dot(self.starts[row + 1] - start, &self.weights[start],
                                  &self.members[start], &self.values[0])
            else:
                value = -INFINITY
                for e in range(start, self.starts[row + 1]):
                    value = fmax(value, self.signs[row] * self.values[self.members[e]])
                value *= self.signs[row]
            value = abs(value - self.windows[row, 0]) / self.windows[row, 1] - 1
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
            storm_maximum(self.n, &self.tree[2 * node, 0], &self.tree[2 * node + 1, 0],
                          &self.tree[node, 0])
            node //= 2

    cdef void find_rest(self, int slot) noexcept nogil:
        cdef int node = self.capacity + slot
        memcpy(&self.rest[0], &self.lowest[0], self.n * sizeof(float))
        while node > 1:
            storm_maximum(self.n, &self.rest[0], &self.tree[node ^ 1, 0], &self.rest[0])
            node //= 2

    cdef void adopt(self, int slot, double peak, double spread) noexcept nogil:
        memcpy(self.storm(slot), &self.trial[0], self.n * sizeof(float))
        memcpy(&self.y[slot, 0], &self.trial_y[0], self.m * sizeof(double))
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
        for k in range(self.patches, self.m):
            if old != NULL and old[k] == self.ceiling[k]:
                if self.trial_y[k] != old[k]:
                    return False
            elif self.trial_y[k] >= self.ceiling[k]:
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

    cdef void birth(self, const float *shape, const double *y) noexcept nogil:
        """Propose a storm among those that pass a random level."""
        cdef double level = self.any_level(), factor = 1, shift = 0
        cdef double peak = storm_combine(self.n, shape, 0, shape, 0, shape, &self.trial[0])
        cdef double mass = exp(-level) / storm_breadth(self.n, self.dof, shape, peak)
        cdef int k
        if self.uniform() * (self.count_above(self.gaussian(level), NULL) + 1) > mass:
            return
        level = self.gaussian(level - log(self.uniform()))
        if self.dof > 0:
            factor = level / peak
        else:
            shift = level - peak
        for k in range(self.m):
            self.trial_y[k] = factor * y[k] + shift
        if self.keeps_stations(NULL):
            self.residual[:] = shift
            peak = storm_combine(self.n, &self.residual[0], factor, shape, 0, shape, &self.trial[0])
            storm_maximum(self.n, &self.tree[1, 0], &self.lowest[0], &self.rest[0])
            if self.accepts(&self.rest[0], &self.trial[0], -log(self.uniform())):
                self.add(peak, factor)

    cdef void death(self) noexcept nogil:
        cdef double level = self.any_level()
        cdef int k, place = 0, above = self.count_above(self.gaussian(level), &place)
        cdef int slot = self.slots[place]
        if above == 0:
            return
        for k in range(self.patches, self.m):
            if self.y[slot, k] == self.ceiling[k]:
                return
        if self.uniform() * exp(-level) > above * storm_breadth(
                self.n, self.dof, self.storm(slot), self.peak[slot]):
            return
        self.find_rest(slot)
        if self.accepts(&self.rest[0], &self.lowest[0], -log(self.uniform())):
            memcpy(self.storm(slot), &self.lowest[0], self.n * sizeof(float))
            self.climb(slot)
            self.count -= 1
            self.slots[place], self.slots[self.count] = self.slots[self.count], slot

    cdef bint select(self, int site) noexcept nogil:
        """Choose the storm that is highest at `site`, or any storm that passes a random level.

        Moves must keep what was asked of the storm true, or they would not be reversible.
        """
        cdef int node = 1, place = 0
        if self.uniform() < 0.3:
            self.site, self.threshold = -1, self.gaussian(self.any_level())
            if self.count_above(self.threshold, &place) == 0:
                return False
            self.slot = self.slots[place]
            return True
        self.site, self.threshold = site, self.lowest[0]
        while node < self.capacity:
            node = 2 * node + (self.tree[2 * node + 1, site] > self.tree[2 * node, site])
        self.slot = node - self.capacity
        return self.tree[node, site] > self.threshold

    cdef void visit(self, int feature, float *fresh) noexcept nogil:
        """Move the selected storm in every way, with the others held still."""
        cdef const int *nearest = &self.nearest[feature, 0]
        self.find_rest(self.slot)
        self.rotate(fresh)
        self.slide(feature)
        self.slide(nearest[self.few(self.m) - 1])
        self.slide(self.m + self.few(self.directions.shape[0] - self.m + 1) - 2)
        self.jiggle(nearest)
        self.search(AMPLITUDE, 1.5, -1, 0, 0, NULL)
        self.climb(self.slot)

    cdef bint settles(self, double peak, double spread, double slack) noexcept nogil:
        """Adopt the trial for the selected storm if it is still selected and fits."""
        if peak <= self.threshold:
            return False
        if self.site >= 0 and self.trial[self.site] <= self.rest[self.site]:
            return False
        if not self.accepts(&self.rest[0], &self.trial[0], slack):
            return False
        self.adopt(self.slot, peak, spread)
        return True

    cdef double search(self, Curve curve, double width, double slope, double curvature,
                       int direction, const float *fresh) noexcept nogil:
        """Slice sampling (Neal 2003) along a curve through the selected storm; returns the step."""
        cdef const float *x = self.storm(self.slot)
        cdef const float *u = &self.residual[0]
        cdef const float *v = x
        cdef const double *y = &self.y[self.slot, 0]
        cdef double low = -width * self.uniform(), high = low + width, depth = -log(self.uniform())
        cdef double t, a, b, slack, factor, shift, spread
        cdef int k, _
        if curve == LINE:
            u = &self.basis[direction, 0]
        elif curve == AMPLITUDE and self.dof > 0:
            u = x
        elif curve == AMPLITUDE:
            u = &self.ones[0]
        elif curve == ROTATION:
            v = fresh
        for _ in range(MOST_SHRINKS):
            t = low + (high - low) * self.uniform()
            a, b, factor, shift, spread = t, 0, 1, 0, self.spread[self.slot]
            slack = depth + slope * t
            slack -= curvature / 2 * (exp(-2 * t) - 1 if curve == SPREAD else t * t)
            if curve == ROTATION:
                a, b = cos(t) - 1, sin(t) * spread
            elif curve == SPREAD:
                a, spread = exp(t) - 1, spread * exp(t)
            elif curve == AMPLITUDE and self.dof > 0:
                factor = exp(t / self.dof)
                a, spread = factor - 1, spread * factor
            elif curve == AMPLITUDE:
                shift = t
            for k in range(self.m):
                self.trial_y[k] = factor * y[k] + (
                    t * self.directions[direction, k] if curve == LINE else shift)
            if slack > 0 and self.keeps_stations(y) and self.settles(
                    storm_combine(self.n, x, a, u, b, v, &self.trial[0]), spread, slack):
                return t
            if t < 0:
                low = t
            else:
                high = t
        return 0

    cdef double along(self, int direction, const double *y, double spread,
                      double *curvature) noexcept nogil:
        """The slope and curvature of the log prior of y along a direction."""
        cdef double pull = 0, stiff = 0
        cdef int k
        for k in range(self.m):
            pull += self.pulls[direction, k] * y[k]
            stiff += self.pulls[direction, k] * self.directions[direction, k]
        curvature[0] = stiff / (spread * spread)
        return self.linear[direction] - pull / (spread * spread)

    cdef void slide(self, int direction) noexcept nogil:
        cdef double curvature = 0
        cdef double slope = self.along(direction, &self.y[self.slot, 0], self.spread[self.slot],
                                       &curvature)
        if curvature > 0:
            self.search(LINE, 4 / sqrt(curvature), slope, curvature, direction, NULL)

    cdef void rotate(self, float *fresh) noexcept nogil:
        """Turn the residual towards a spare one, and the spare one away, so that both stay Gaussian."""
        cdef float *r = &self.residual[0]
        cdef const double *y = &self.y[self.slot, 0]
        cdef double t, spread = self.spread[self.slot], square = 0, curvature = 0
        cdef int k, other
        storm_combine(self.n, self.storm(self.slot), -1, &self.drift[0], 0, fresh, r)
        for k in range(0, self.m, 2):
            other = min(k + 1, self.m - 1)
            storm_combine(self.n, r, -y[k], &self.basis[k, 0], -y[other] * (other - k),
                          &self.basis[other, 0], r)
        if self.dof > 0:
            for k in range(self.m):
                square -= y[k] * self.along(k, y, spread, &curvature)
            t = self.search(SPREAD, 3 / sqrt(self.m + self.dof), -self.m - self.dof, square, 0, NULL)
            storm_combine(self.n, r, exp(t) - 1, r, 0, r, r)
        t = self.search(ROTATION, M_PI, 0, 0, 0, fresh)
        storm_combine(self.n, fresh, cos(t) - 1, fresh, -sin(t) / self.spread[self.slot], r, fresh)

    cdef void jiggle(self, const int *nearest) noexcept nogil:
        """Many prior-reversible steps in the features, paid for by one look at the windows."""
        cdef const float *x = self.storm(self.slot)
        cdef const double *y = &self.y[self.slot, 0]
        cdef double spread = self.spread[self.slot], boldness = self.uniform() ** 2
        cdef double slope, curvature = 0, value, peak
        cdef int k, _, spared = self.few(self.m) - 1
        memcpy(&self.trial_y[0], y, self.m * sizeof(double))
        for _ in range(self.m - spared):
            k = nearest[spared + self.below(self.m - spared)]
            slope = self.along(k, &self.trial_y[0], spread, &curvature)
            if curvature > 0 and y[k] != self.ceiling[k]:
                value = self.trial_y[k] + boldness * slope / curvature + gx_normal(
                    &self.random) * sqrt(boldness * (2 - boldness) / curvature)
                if value < self.ceiling[k]:
                    self.trial_y[k] = value
        peak = storm_combine(self.n, x, 0, x, 0, x, &self.trial[0])
        for k in range(self.m):
            if self.trial_y[k] != y[k]:
                peak = storm_combine(self.n, &self.trial[0], self.trial_y[k] - y[k],
                                     &self.basis[k, 0], 0, x, &self.trial[0])
        self.settles(peak, spread, -log(self.uniform()))

    cdef void exchange(self, int feature) noexcept nogil:
        """Swap one feature between the storm that leads there and one that follows it."""
        cdef int[2] pair
        cdef double[2] peaks
        cdef int rank, place, best, side, slot
        cdef double gap, step, curvature = 0, slack = -log(self.uniform())
        cdef int follower = self.few(8)
        if follower >= self.count:
            return
        for place in range(self.count):
            self.ranked[place] = self.y[self.slots[place], feature]
        for rank in range(follower + 1):
            best = 0
            for place in range(self.count):
                if self.ranked[place] > self.ranked[best]:
                    best = place
            pair[rank > 0], self.ranked[best] = self.slots[best], -INFINITY
        gap = self.y[pair[0], feature] - self.y[pair[1], feature]
        for side in range(2):
            slot, step = pair[side], gap if side else -gap
            slack += step * self.along(feature, &self.y[slot, 0], self.spread[slot], &curvature)
            slack -= curvature * step * step / 2
        if slack < 0:
            return
        for side in range(2):
            memcpy(&self.saved[side, 0], self.storm(pair[side]), self.n * sizeof(float))
            peaks[side] = storm_combine(self.n, &self.saved[side, 0], gap if side else -gap,
                                        &self.basis[feature, 0], 0, &self.drift[0],
                                        self.storm(pair[side]))
            self.climb(pair[side])
        if fmin(peaks[0], peaks[1]) > self.lowest[0] and self.accepts(
                &self.tree[1, 0], &self.lowest[0], slack):
            self.peak[pair[0]], self.peak[pair[1]] = peaks[0], peaks[1]
            self.y[pair[0], feature], self.y[pair[1], feature] = (
                self.y[pair[1], feature], self.y[pair[0], feature])
            return
        for side in range(2):
            memcpy(self.storm(pair[side]), &self.saved[side, 0], self.n * sizeof(float))
            self.climb(pair[side])
