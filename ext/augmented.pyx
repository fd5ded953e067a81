"""The augmented partition sampler, which needs no multivariate CDF.

The state holds every extremal function at all the stations. A Student function also holds its
latent scale, given which it is Gaussian, so one sampler serves both kinds.

Its law is that of steps 1 and 2 of Theorem 1 in Dombry, Éyi-Minko and Ribatet (2013) together:
the density is the product over the functions f of the intensity λ(f), where each f equals the
stations' values (the ceilings) on its own block and is below them elsewhere. Integrating those
hidden values out gives the theorem's law of the partition.

A sweep has five moves. Each keeps that law, and is made with a chance that it leaves unchanged.

1. `redraw_scales`: a Gibbs step for each Student function's scale.
2. `redraw_function`: one function's hidden values move together, with its block fixed.
3. `split_or_merge`: the stations of one or two functions are shared out anew, by particle Gibbs.
4. `reflect`: over-relaxation of single hidden values, which may hand a station over.
5. `update_station`: a Gibbs step for who hits a station, which may be a new function.
"""

import numpy as np

from geoextremes._ext.memory import aligned_zeros

from libc.math cimport exp, fmax, fmin, log, sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from random_numbers cimport (
    gx_chi, gx_double_normals, gx_exponential, gx_gap_below, gx_normal, gx_random, gx_seed,
    gx_uniform,
)
from vectors cimport gx_add, gx_dot

cdef extern from "augmented.h" nogil:
    void gx_squares(
        const double *functions, int count, int size, int stride, const double *kriging,
        const double *spread, double *means, double *squares,
    )
    double gx_hazards(
        const double *functions, const double *scales, int count, int stride,
        const double *kriging, double headroom, double spread, double *room, double *odds,
    )
    void gx_reflect(
        double *lanes, const double *scales, int32_t *owner, int32_t *members, int count,
        int size, int stride, const double *kriging, const double *ceilings,
        const double *headroom, double *room, double *work, int32_t *blocked,
        gx_random *random,
    )
    double gx_next_column(
        double *columns, int done, int stride, const double *reach, const double *variogram,
        int pivot, int student, const double *open,
    )
    void gx_step_limits(
        const double *function, const double *ceilings, const double *direction, int stride,
        double *lowest, double *highest,
    )

cdef extern from "split_merge.h" nogil:
    enum:
        GX_ROW
    ctypedef struct gx_pair:
        int size, stride, student, shared, split
        const int32_t *order
        const double *variogram
        const double *reach
        const double *ceilings
        double log_singleton, dof, first_scale, second_scale
        double *first
        double *second
        int32_t *second_hits
        double *columns
        double *rows
    void gx_split_merge(gx_pair *pair, gx_random *random)

cdef enum:
    DIRECTIONS = 24  # whitened directions in one redraw of a function
    REDRAW_EVERY = 8  # sweeps, on average
    LOOSE_SCALES = 100  # stations; more pin the scales, which are then redrawn less often


cdef class AugmentedChain:
    """A chain on the extremal functions. `tables` is a sampling.augmented.Tables."""

    cdef int size, stride, count, reflections
    cdef bint student
    cdef double dof, split_merges
    cdef gx_random random
    cdef const double[:, ::1] variogram, kriging, factor
    cdef const double[:, :, ::1] kriging_blocks
    cdef const double[::1] ceilings, headroom, spread, log_singleton
    cdef const int32_t[:, ::1] nearest
    cdef double[:, ::1] functions, columns
    cdef double[:, :, ::1] lanes
    cdef double[::1] scales, room, odds, noise, residual, open, work
    cdef int32_t[::1] owner, members, blocked, order

    def __init__(self, tables, bint singletons, uint64_t seed):
        self.size, self.stride = tables.variogram.shape
        self.dof, self.student = tables.dof, tables.dof > 0
        self.variogram, self.kriging, self.factor = tables.variogram, tables.kriging, tables.factor
        self.ceilings, self.headroom, self.spread = tables.ceilings, tables.headroom, tables.spread
        self.log_singleton, self.nearest = tables.log_singleton, tables.nearest
        self.kriging_blocks, self.reflections = tables.kriging_blocks, tables.reflections
        self.split_merges = tables.split_merges
        gx_seed(&self.random, seed)
        # Row `count` is where a new function is tried.
        self.functions = aligned_zeros((self.size + 4, self.stride), np.float64)
        self.columns = aligned_zeros((self.size, self.stride), np.float64)
        self.lanes = aligned_zeros((self.stride // 8, self.stride, 8), np.float64)
        self.work = aligned_zeros((GX_ROW * self.stride,), np.float64)
        self.scales = np.ones(self.stride + 8)
        self.room, self.odds, self.noise, self.residual, self.open = np.zeros((5, self.stride + 8))
        self.owner = np.zeros(self.size, dtype=np.int32)
        self.members, self.blocked, self.order = np.zeros((3, self.stride + 1), dtype=np.int32)
        self.count = self.size if singletons else 1
        self.start(singletons)

    cdef void start(self, bint singletons) noexcept nogil:
        cdef int i, j
        cdef double below
        for j in range(self.count):
            self.members[j] = 1 if singletons else self.size
            self.owner[j] = j
            for i in range(self.size):
                below = self.variogram[j, i] if singletons else 0
                self.functions[j, i] = self.ceilings[i] - below * self.slope(i)
            self.scales[j] = self.slope(j)

    cdef inline double slope(self, int anchor) noexcept nogil:
        """A function through the anchor has the mean ceiling - slope * variogram."""
        return self.ceilings[anchor] if self.student else 1

    cdef inline double draw_scale(self, double squares, int values) noexcept nogil:
        """The latent scale, given some values with this quadratic form."""
        return sqrt(squares) / gx_chi(&self.random, self.dof + values) if self.student else 1

    cdef void copy_function(self, int source, int target) noexcept nogil:
        memcpy(&self.functions[target, 0], &self.functions[source, 0], 8 * self.stride)
        self.scales[target], self.members[target] = self.scales[source], self.members[source]

    cdef void set_aside(self, int j) noexcept nogil:
        """Move function j to the trial row, and the last function into its place."""
        cdef int i
        self.count -= 1
        if j == self.count:
            return
        self.copy_function(j, self.count + 1)
        self.copy_function(self.count, j)
        self.copy_function(self.count + 1, self.count)
        for i in range(self.size):
            if self.owner[i] == self.count:
                self.owner[i] = j

    cdef bint try_singleton(self, int station) noexcept nogil:
        """Draw a function through the station into the trial row; does it stay below the rest?"""
        cdef int rank, i
        cdef double level = self.ceilings[station], slope = self.slope(station)
        cdef double scale = self.draw_scale(level * level, 1), pinned, g, value
        gx_double_normals(&self.random, &self.noise[0], self.size)
        pinned = gx_dot(&self.factor[station, 0], &self.noise[0], self.stride)
        for rank in range(1, self.size):
            i = self.nearest[station, rank]
            g = self.variogram[station, i]
            value = gx_dot(&self.factor[i, 0], &self.noise[0], (i + 8) & ~7)
            value = level - slope * g + scale * (value - (1 - self.student * g) * pinned)
            if value >= self.ceilings[i]:
                return False
            self.functions[self.count, i] = value
        self.functions[self.count, station] = level
        self.scales[self.count], self.members[self.count] = scale, 0
        return True

    cdef void update_station(self, int i) noexcept nogil:
        """Draw which function hits station i, and the values of the others there.

        Given its other values, function j is normal at i. It hits with the weight density / CDF
        at the ceiling, as all others must stay below. A new singleton has the weight λ(z_i) times
        the chance that a function through z_i stays below the other stations. One auxiliary draw
        of that function, carried in the state, puts 0 or 1 in place of the chance; where i is
        already a singleton, its own function is that draw. The step is then a plain Gibbs step
        on the larger state, as in Neal's (2000) algorithm 8.
        """
        cdef int j, winner
        cdef double total = 0, log_odds
        self.members[self.owner[i]] -= 1
        cdef bint alone = self.members[self.owner[i]] == 0
        if alone:
            self.set_aside(self.owner[i])
        log_odds = gx_hazards(
            &self.functions[0, 0], &self.scales[0], self.count, self.stride, &self.kriging[i, 0],
            self.headroom[i], self.spread[i], &self.room[0], &self.odds[0],
        )
        for j in range(self.count):
            total += self.odds[j]
        # The auxiliary function is drawn only if it would win; the law is the same.
        log_odds -= self.log_singleton[i]
        if self.count == 0 or (
            gx_uniform(&self.random) * (1 + total * exp(log_odds)) < 1
            and (alone or self.try_singleton(i))
        ):
            winner = self.count
        else:
            total *= gx_uniform(&self.random)
            winner = 0
            while winner < self.count - 1 and total > self.odds[winner]:
                total -= self.odds[winner]
                winner += 1
        for j in range(self.count):
            self.functions[j, i] = self.ceilings[i]
            if j != winner:
                self.functions[j, i] -= (
                    self.scales[j] * self.spread[i] * gx_gap_below(&self.random, self.room[j])
                )
        self.count += winner == self.count
        self.owner[i] = winner
        self.members[winner] += 1

    cdef double whiten(self, int anchor, int pivot, int done) noexcept nogil:
        """Add the pivot's Cholesky column, and take its share out of the residual."""
        cdef double innovation = self.residual[pivot] / gx_next_column(
            &self.columns[0, 0], done, self.stride, &self.variogram[anchor, 0],
            &self.variogram[pivot, 0], pivot, self.student, &self.open[0],
        )
        gx_add(&self.residual[0], -innovation, &self.columns[done, 0], self.stride)
        self.open[pivot] = self.residual[pivot] = 0
        return innovation

    cdef double slide(self, double *function, const double *direction, double scale, double at
                      ) noexcept nogil:
        """Redraw the N(0, scale^2) coefficient, now `at`, of one direction.

        The ceilings cut that normal to an interval. A free draw that falls inside is a draw of
        the cut law; otherwise a slice step is made, which keeps it too.
        """
        cdef double lowest, highest, step, reach
        gx_step_limits(function, &self.ceilings[0], direction, self.stride, &lowest, &highest)
        step = scale * gx_normal(&self.random) - at
        # Whether that draw fits does not depend on `at`, so a slice step may stand in for it.
        if not lowest < step < highest:
            reach = sqrt(at * at + 2 * scale * scale * gx_exponential(&self.random))
            lowest, highest = fmax(lowest, -reach - at), fmin(highest, reach - at)
            step = lowest + (highest - lowest) * gx_uniform(&self.random)
        gx_add(function, step, direction, self.stride)
        return step

    cdef void rescale(self, int j, double squares) noexcept nogil:
        """Propose a scale given the block alone, and stretch the residual with it.

        The scale and the residual over it are independent but for the ceilings, so this
        Metropolis-Hastings step accepts exactly when the function stays below them.
        """
        cdef double lowest, highest, scale = self.draw_scale(squares, self.members[j])
        cdef double step = scale / self.scales[j] - 1
        cdef double *function = &self.functions[j, 0]
        gx_step_limits(
            function, &self.ceilings[0], &self.residual[0], self.stride, &lowest, &highest
        )
        if lowest < step < highest:
            gx_add(function, step, &self.residual[0], self.stride)
            gx_add(&self.residual[0], step, &self.residual[0], self.stride)
            self.scales[j] = scale

    cdef void redraw_function(self, int j) noexcept nogil:
        """Move the whole function with its block fixed. Stations much closer than the rest pin
        each other's values, which single-station moves can then hardly shift.

        Given the block, the function is its mean plus Cholesky columns times independent normal
        coefficients. Each `slide` updates one given the rest. The columns' order is drawn without
        a look at the hidden values, so the mixture over orders keeps the law.
        """
        cdef int i, anchor = 0, done = 0, left = self.size - self.members[j], _direction
        cdef double *function = &self.functions[j, 0]
        while self.owner[anchor] != j:
            anchor += 1
        cdef double level = self.ceilings[anchor], slope = self.slope(anchor)
        cdef double squares = level * level, innovation
        for i in range(self.size):
            self.open[i] = i != anchor
            self.residual[i] = function[i] - level + slope * self.variogram[anchor, i]
        for i in range(anchor + 1, self.size):
            if self.owner[i] == j:
                squares += self.whiten(anchor, i, done) ** 2
                done += 1
        if self.student:
            self.rescale(j, squares)
        for _direction in range(min(left, DIRECTIONS)):
            i = self.random_open_station()
            innovation = self.whiten(anchor, i, done)
            self.slide(function, &self.columns[done, 0], self.scales[j], innovation)
            done += 1

    cdef int random_open_station(self) noexcept nogil:
        cdef int i = <int>(self.size * gx_uniform(&self.random))
        while not self.open[i]:
            i = i + 1 if i + 1 < self.size else 0
        return i

    cdef int order_around(self, int first, int second) noexcept nogil:
        """Order the stations outwards from two: those that their functions hit, then the rest.
        The result is the number of the former."""
        cdef int i, rank, shared = 0, done = 2
        cdef int one = self.owner[first], other = self.owner[second]
        cdef bint inside
        for i in range(self.size):
            self.open[i] = i != first and i != second
        self.order[0], self.order[1] = first, second
        for inside in (True, False):
            shared = done
            for rank in range(2 * self.size):
                i = self.nearest[second if rank & 1 else first, rank >> 1]
                if self.open[i] and inside == (self.owner[i] == one or self.owner[i] == other):
                    self.open[i] = 0
                    self.order[done] = i
                    done += 1
        return shared

    cdef void split_or_merge(self) noexcept nogil:
        """`gx_split_merge`, whose header says why it keeps the law, at two random stations."""
        cdef gx_pair pair
        cdef int i, step, one = <int>(self.size * gx_uniform(&self.random))
        cdef int other = (one + 1 + <int>((self.size - 1) * gx_uniform(&self.random))) % self.size
        cdef int first = self.owner[one]
        cdef bint was_split = self.owner[other] != first
        cdef int second = self.owner[other] if was_split else self.count
        pair.shared = self.order_around(one, other)
        for i in range(self.size):
            self.blocked[i] = self.owner[i] == second
        pair.size, pair.stride = self.size, self.stride
        pair.student, pair.dof = self.student, self.dof
        pair.order, pair.columns, pair.rows = &self.order[0], &self.columns[0, 0], &self.work[0]
        pair.variogram, pair.reach = &self.variogram[0, 0], &self.variogram[one, 0]
        pair.ceilings = &self.ceilings[0]
        pair.log_singleton = self.log_singleton[other]
        pair.split, pair.second_hits = was_split, &self.blocked[0]
        pair.first, pair.second = &self.functions[first, 0], &self.functions[second, 0]
        pair.first_scale, pair.second_scale = self.scales[first], self.scales[second]
        gx_split_merge(&pair, &self.random)
        self.scales[second] = pair.second_scale
        self.members[first] = self.members[second] = 0
        for step in range(pair.shared):
            i = self.order[step]
            self.owner[i] = second if self.blocked[i] else first
            self.members[self.owner[i]] += 1
        if pair.split and not was_split:
            self.count += 1
        elif was_split and not pair.split:
            self.set_aside(second)

    cdef void redraw_scales(self) noexcept nogil:
        """A Gibbs step: given all its values, a function's quadratic form over its squared scale
        is chi-squared with dof + k degrees of freedom."""
        cdef int j
        gx_squares(
            &self.functions[0, 0], self.count, self.size, self.stride, &self.kriging[0, 0],
            &self.spread[0], &self.room[0], &self.odds[0],
        )
        for j in range(self.count):
            self.scales[j] = self.draw_scale(self.odds[j], self.size)

    cdef void reflect(self) noexcept nogil:
        """Passes of `gx_reflect`, whose comment says why it keeps the law."""
        cdef int i, j
        for j in range(self.count):
            for i in range(self.size):
                self.lanes[j >> 3, i, j & 7] = self.functions[j, i]
        for i in range(self.reflections if self.count > 1 else 0):
            gx_reflect(
                &self.lanes[0, 0, 0], &self.scales[0], &self.owner[0], &self.members[0],
                self.count, self.size, self.stride, &self.kriging_blocks[0, 0, 0],
                &self.ceilings[0], &self.headroom[0], &self.room[0], &self.work[0],
                &self.blocked[0], &self.random,
            )
        for j in range(self.count):
            for i in range(self.size):
                self.functions[j, i] = self.lanes[j >> 3, i, j & 7]

    def advance(self, double[:, ::1] trace):
        """One sweep for each row, which receives the block count, the sum of squared block sizes
        and the mean depth of the first station's function below the ceilings."""
        cdef Py_ssize_t sweep
        cdef int i, j
        cdef double depth
        with nogil:
            for sweep in range(trace.shape[0]):
                if self.student and gx_uniform(&self.random) * self.size < LOOSE_SCALES:
                    self.redraw_scales()
                for j in range(self.count):
                    if self.members[j] < self.size and gx_uniform(&self.random) * REDRAW_EVERY < 1:
                        self.redraw_function(j)
                for i in range(<int>(self.split_merges + gx_uniform(&self.random))):
                    self.split_or_merge()
                self.reflect()
                for i in range(self.size):
                    self.update_station(i)
                trace[sweep, 0], trace[sweep, 1] = self.count, 0
                depth = 0
                for j in range(self.count):
                    trace[sweep, 1] += self.members[j] * self.members[j]
                for i in range(self.size):
                    depth += self.ceilings[i] - self.functions[self.owner[0], i]
                trace[sweep, 2] = depth / (self.size * self.scales[self.owner[0]])

    def labels(self):
        """The function that hits each station, not yet recoded."""
        return np.array(self.owner)

    def restore(self, labels, values, scales):
        """Go on from a state: its `labels`, and the two arrays that `state` gives."""
        self.count = len(scales)
        np.asarray(self.owner)[:] = labels
        np.asarray(self.members)[:self.count] = np.bincount(labels)
        np.asarray(self.functions)[:self.count, :self.size] = values
        np.asarray(self.scales)[:self.count] = scales

    def state(self):
        """The functions' values at the stations, and their scales."""
        values = np.asarray(self.functions)[:self.count, :self.size]
        return values.copy(), np.asarray(self.scales)[:self.count].copy()
