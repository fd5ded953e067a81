"""A Markov chain on the Poisson storms of a max-stable field whose aggregates lie in intervals.

A storm has features y: its means over patches, then its values at stations. It equals
drift + y·basis + spread × residual, where the residual is Gaussian and independent of y. The log
prior of y is linear·y − y·precision·y / (2 spread²).

Storms move by slice sampling, along a line for y and around an ellipse for the residual. They come
and go by birth–death Metropolis–Hastings steps.
"""

from libc.math cimport M_PI, cos, fmin, sin, sqrt
from libc.stdint cimport uint64_t

from random_numbers cimport gx_normal, gx_seed

include "storm_population.pxi"

cdef enum Curve:
    LINE, AMPLITUDE, ROTATION, SPREAD

cdef enum:
    MOST_SHRINKS = 30
    MOST_FOLLOWERS = 8

cdef double CHOSEN_BY_LEVEL = 0.3


cdef class Chain(Population):
    """The moves of single storms and of pairs."""

    cdef const float[:, ::1] basis
    cdef const float[::1] drift
    cdef const double[:, ::1] directions, pulls
    cdef const double[::1] linear
    cdef const int[:, ::1] nearest
    cdef const int[::1] feature_of
    # The storm being moved, and what selected it.
    cdef int slot, site
    cdef double threshold
    cdef float[::1] residual
    cdef float[:, ::1] saved
    cdef double[::1] ranked

    def __init__(self, reduced):
        Population.__init__(self, reduced)
        self.basis, self.drift, self.linear = reduced.basis, reduced.drift, reduced.linear
        self.directions, self.pulls = reduced.directions, reduced.pulls
        self.nearest, self.feature_of = reduced.nearest, reduced.feature_of
        self.residual = np.zeros(self.n_sites, np.float32)
        self.saved, self.ranked = np.zeros((2, self.n_sites), np.float32), np.ones(self.capacity)

    def advance(
        self, const int[::1] sites, const unsigned char[::1] coins, const float[:, ::1] shapes,
        const double[:, ::1] features, float[:, ::1] residuals, double stiffness, uint64_t seed,
    ):
        """One step for each of `sites`, towards the prior times exp(−stiffness × misfit).

        Each of the fair `coins` proposes a death, or the birth of the next of `shapes`. Their
        number must not depend on how they fall. The fresh `residuals` are overwritten.
        """
        cdef int step, feature, born = 0, tossed = 0, steps = sites.shape[0]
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
                feature = self.feature_of[sites[step]]
                if self.select(sites[step]):
                    self.visit(feature, &residuals[step % residuals.shape[0], 0])
                self.exchange(self.below(self.n_features))
                self.exchange(feature)

    cdef inline int few(self, int most) noexcept nogil:
        """From 1 to `most`, evenly on a log scale."""
        return min(<int>exp(self.uniform() * log(most + 1.0)), most)

    cdef bint select(self, int site) noexcept nogil:
        """Choose the storm that is highest at `site`, or any storm that passes a random level.

        Moves must keep what was asked of the storm true, or they would not be reversible.
        """
        cdef int node = 1, place = 0
        if self.uniform() < CHOSEN_BY_LEVEL:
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
        cdef int broad_modes = self.directions.shape[0] - self.n_features
        self.find_rest(self.slot)
        self.rotate(fresh)
        self.slide(feature)
        self.slide(nearest[self.few(self.n_features) - 1])
        self.slide(self.n_features + self.few(broad_modes + 1) - 2)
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

    cdef double search(
        self, Curve curve, double width, double slope, double curvature, int direction,
        const float *fresh,
    ) noexcept nogil:
        """Slice sampling (Neal 2003) along a curve through the selected storm; returns the step.

        At the step t the trial is the storm plus multiples of two vectors, which the curve sets.
        """
        cdef const float *storm = self.storm(self.slot)
        cdef const float *first = &self.residual[0]
        cdef const float *second = fresh if curve == ROTATION else storm
        cdef const double *features = &self.features[self.slot, 0]
        cdef double low = -width * self.uniform(), high = low + width, depth = -log(self.uniform())
        cdef double t, of_first, of_second, slack, factor, shift, spread, peak
        cdef int k, _shrink
        if curve == LINE:
            first = &self.basis[direction, 0]
        elif curve == AMPLITUDE and self.dof > 0:
            first = storm
        elif curve == AMPLITUDE:
            first = &self.ones[0]
        for _shrink in range(MOST_SHRINKS):
            t = low + (high - low) * self.uniform()
            of_first, of_second, factor, shift, spread = t, 0, 1, 0, self.spread[self.slot]
            slack = depth + slope * t
            slack -= curvature / 2 * (exp(-2 * t) - 1 if curve == SPREAD else t * t)
            if curve == ROTATION:
                of_first, of_second = cos(t) - 1, sin(t) * spread
            elif curve == SPREAD:
                of_first, spread = exp(t) - 1, spread * exp(t)
            elif curve == AMPLITUDE and self.dof > 0:
                factor = exp(t / self.dof)
                of_first, spread = factor - 1, spread * factor
            elif curve == AMPLITUDE:
                shift = t
            for k in range(self.n_features):
                self.trial_features[k] = factor * features[k] + (
                    t * self.directions[direction, k] if curve == LINE else shift
                )
            if slack > 0 and self.keeps_stations(features):
                peak = gx_combine(
                    self.n_sites, storm, of_first, first, of_second, second, &self.trial[0]
                )
                if self.settles(peak, spread, slack):
                    return t
            if t < 0:
                low = t
            else:
                high = t
        return 0

    cdef double along(
        self, int direction, const double *features, double spread, double *curvature
    ) noexcept nogil:
        """The slope and curvature of the features' log prior along a direction."""
        cdef double pull = 0, stiff = 0
        cdef int k
        for k in range(self.n_features):
            pull += self.pulls[direction, k] * features[k]
            stiff += self.pulls[direction, k] * self.directions[direction, k]
        curvature[0] = stiff / (spread * spread)
        return self.linear[direction] - pull / (spread * spread)

    cdef void slide(self, int direction) noexcept nogil:
        cdef double curvature = 0, slope
        slope = self.along(
            direction, &self.features[self.slot, 0], self.spread[self.slot], &curvature
        )
        if curvature > 0:
            self.search(LINE, 4 / sqrt(curvature), slope, curvature, direction, NULL)

    cdef void rotate(self, float *fresh) noexcept nogil:
        """Turn the residual towards a spare one, and that one away, so that both stay Gaussian."""
        cdef float *residual = &self.residual[0]
        cdef const double *features = &self.features[self.slot, 0]
        cdef double t, spread = self.spread[self.slot], square = 0, curvature = 0
        cdef double freedom = self.n_features + self.dof
        cdef int k, other
        self.add_scaled(residual, self.storm(self.slot), -1, &self.drift[0])
        for k in range(0, self.n_features, 2):
            other = min(k + 1, self.n_features - 1)
            gx_combine(
                self.n_sites, residual, -features[k], &self.basis[k, 0],
                -features[other] * (other - k), &self.basis[other, 0], residual,
            )
        if self.dof > 0:
            for k in range(self.n_features):
                square -= features[k] * self.along(k, features, spread, &curvature)
            t = self.search(SPREAD, 3 / sqrt(freedom), -freedom, square, 0, NULL)
            self.add_scaled(residual, residual, exp(t) - 1, residual)
        t = self.search(ROTATION, M_PI, 0, 0, 0, fresh)
        spread = self.spread[self.slot]
        gx_combine(self.n_sites, fresh, cos(t) - 1, fresh, -sin(t) / spread, residual, fresh)

    cdef void jiggle(self, const int *nearest) noexcept nogil:
        """Many prior-reversible steps in the features, paid for by one look at the intervals."""
        cdef const double *features = &self.features[self.slot, 0]
        cdef double *moved = &self.trial_features[0]
        cdef float *trial = &self.trial[0]
        cdef double spread = self.spread[self.slot], boldness = self.uniform() ** 2
        cdef double slope, curvature = 0, noise, value, peak
        cdef int k, _step, spared = self.few(self.n_features) - 1
        memcpy(moved, features, self.n_features * sizeof(double))
        for _step in range(self.n_features - spared):
            k = nearest[spared + self.below(self.n_features - spared)]
            slope = self.along(k, moved, spread, &curvature)
            if curvature > 0 and features[k] != self.ceiling[k]:
                noise = gx_normal(&self.random) * sqrt(boldness * (2 - boldness) / curvature)
                value = moved[k] + boldness * slope / curvature + noise
                if value < self.ceiling[k]:
                    moved[k] = value
        peak = self.try_out(self.storm(self.slot))
        for k in range(self.n_features):
            if moved[k] != features[k]:
                peak = self.add_scaled(trial, trial, moved[k] - features[k], &self.basis[k, 0])
        self.settles(peak, spread, -log(self.uniform()))

    cdef void exchange(self, int feature) noexcept nogil:
        """Swap one feature between the storm that leads there and one that follows it."""
        cdef int[2] pair
        cdef double[2] peaks
        cdef int rank, place, best, side, slot
        cdef double gap, step, slope, curvature = 0, slack = -log(self.uniform())
        cdef int follower = self.few(MOST_FOLLOWERS)
        if follower >= self.count:
            return
        for place in range(self.count):
            self.ranked[place] = self.features[self.slots[place], feature]
        for rank in range(follower + 1):
            best = 0
            for place in range(self.count):
                if self.ranked[place] > self.ranked[best]:
                    best = place
            pair[rank > 0], self.ranked[best] = self.slots[best], -INFINITY
        cdef double *leading = &self.features[pair[0], feature]
        cdef double *following = &self.features[pair[1], feature]
        gap = leading[0] - following[0]
        for side in range(2):
            slot, step = pair[side], gap if side else -gap
            slope = self.along(feature, &self.features[slot, 0], self.spread[slot], &curvature)
            slack += step * slope - curvature * step * step / 2
        if slack < 0:
            return
        for side in range(2):
            slot, step = pair[side], gap if side else -gap
            self.copy(&self.saved[side, 0], self.storm(slot))
            peaks[side] = self.add_scaled(
                self.storm(slot), &self.saved[side, 0], step, &self.basis[feature, 0]
            )
            self.climb(slot)
        if fmin(peaks[0], peaks[1]) > self.lowest[0] and self.accepts(
            &self.tree[1, 0], &self.lowest[0], slack
        ):
            self.peak[pair[0]], self.peak[pair[1]] = peaks[0], peaks[1]
            leading[0], following[0] = following[0], leading[0]
            return
        for side in range(2):
            self.copy(self.storm(pair[side]), &self.saved[side, 0])
            self.climb(pair[side])
