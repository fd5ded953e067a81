"""Step 3: the extremal-functions algorithm (Dombry, Engelke and Oesting 2016), run lazily.

A proposal at a site is drawn one probe at a time and nearly always dies at one of the first.
A survivor takes an unconditional Gaussian field, is kriged through its probes, and is then tested
at every earlier site. The law is that of drawing each proposal in full.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fmax, log, pow
from libc.stdint cimport int32_t, int64_t, uint64_t

from random_numbers cimport gx_chi, gx_exponential, gx_normal, gx_random, gx_seed
from variogram cimport (
    GX_MOST_PROBES, count_probes, gx_local_factor, gx_packed, gx_table, gx_unwhiten, gx_whiten,
    read_table,
)

cdef extern from "fields.h" nogil:
    enum: GX_TILE
    void GX_PREFETCH(const void *address)
    void gx_add_stored(
        float *out, const float *matrix, int64_t stride, const int32_t *rows,
        const float *weights, int terms, int count,
    )
    void gx_add_computed(
        float *out, const gx_table *table, const double *sites, int64_t stride, int64_t start,
        const int32_t *rows, const float *weights, int terms, int count,
    )
    bint gx_exceeds(const float *shape, double base, double gain, const double *field, int count)
    void gx_raise(const float *shape, double base, double gain, double *field, int count)
    void gx_affine(float *out, const float *x, int64_t step, float gain, float base, int count)
    float gx_dotf(const float *a, const float *b, int count)

cdef enum:
    PROPOSALS_A_CALL = 1 << 20  # then Python gets a turn, and hears Ctrl-C
    NEAREST_TILES = 12


cdef class FieldLoop:
    """Raises rows of `fields` to exact draws. `site_order` is a sampling.site_order.SiteOrder.

    Rows are on the working scale: log z, or z^(1/power) for the Student kind. Their first
    `site_order.stations` columns are ceilings that no proposal may pass.
    """

    cdef object site_order
    cdef gx_table table
    cdef gx_random random
    cdef const double[:, ::1] sites, centres
    cdef const int32_t[:, ::1] probes
    cdef const float[:, ::1] factors, stored
    cdef double[:, ::1] fields
    cdef double[::1] work, distances
    cdef float[::1] deep, noise
    cdef int64_t size, first, site
    cdef int depth, terms
    cdef bint student, dense
    cdef double dof, power, arrival
    # The proposal in hand: its level at the site, and the scale of its Gaussian part.
    cdef double level, scale
    cdef const float *factor
    cdef const float *gaussian
    cdef int64_t step  # between its sites
    cdef float gain, base
    cdef int32_t rows[GX_MOST_PROBES + 1]
    cdef float weights[GX_MOST_PROBES + 1]
    # Weighted means that no proposal may pass, as rows of a sparse matrix.
    cdef Py_ssize_t means
    cdef const int64_t[::1] mean_starts, mean_sites
    cdef const double[::1] mean_weights, mean_noise, mean_factor, mean_offset, mean_ceilings
    cdef float[::1] whole
    cdef readonly int64_t row, proposed, completed, accepted

    def __init__(self, site_order, double[:, ::1] fields, uint64_t seed):
        self.site_order, self.fields, self.sites = site_order, fields, site_order.sites
        self.table = read_table(site_order.table)
        self.centres, self.probes = site_order.centres, site_order.probes
        self.factors, self.depth = site_order.factors, site_order.depth
        self.dense = site_order.stored is not None
        self.stored = site_order.stored
        self.size, self.first = fields.shape[1], site_order.stations
        self.dof, self.power, self.student = site_order.dof, site_order.power, site_order.dof > 0
        self.work = np.empty((self.probes.shape[1] + 4) * GX_MOST_PROBES)
        self.deep = np.empty(gx_packed(self.probes.shape[1]) + 1, dtype=np.float32)
        self.noise = np.zeros(GX_MOST_PROBES, dtype=np.float32)
        self.distances = np.empty(self.centres.shape[0])
        self.site = self.first
        gx_seed(&self.random, seed)

    def keep_below(self, averages, const double[::1] ceilings):
        """Also reject each proposal that passes a ceiling at one of these `Averages`."""
        self.means, self.mean_ceilings = len(averages), ceilings
        self.mean_starts = averages.weights.indptr.astype(np.int64)
        self.mean_sites = averages.weights.indices.astype(np.int64)
        self.mean_weights = averages.weights.data.astype(np.float64)
        self.mean_noise = averages.noise.astype(np.float64)
        self.mean_factor = averages.factor.astype(np.float64)
        self.mean_offset = averages.shift + averages.factor - 1.0
        self.whole = np.empty(self.size, dtype=np.float32)

    def advance(self, const float[:, :] pool):
        """Work on with these Gaussian fields, and return how many were used."""
        cdef Py_ssize_t used = 0
        cdef int64_t stop = self.proposed + PROPOSALS_A_CALL
        cdef double *field
        self.step = pool.strides[1] // sizeof(float)
        with nogil:
            while self.row < self.fields.shape[0] and used < pool.shape[0] and self.proposed < stop:
                field = &self.fields[self.row, 0]
                if self.site == self.size:
                    self.row, self.site = self.row + 1, self.first
                elif not self.next_level(field[self.site]):
                    self.next_site()
                elif self.passes_probes(field):
                    self.krige(&pool[used, 0])
                    used += 1
                    if self.stays_below(field) and self.means_stay_below():
                        self.accept(field)
                        self.next_site()
        return used

    cdef inline void next_site(self) noexcept nogil:
        self.site, self.arrival = self.site + 1, 0
        if self.site + 4 < self.size:
            GX_PREFETCH(&self.probes[self.site + 4, 0])
            GX_PREFETCH(&self.factors[self.site + 4, 0])
            GX_PREFETCH(&self.factors[self.site + 4, 0] + 16)

    cdef inline bint next_level(self, double present) noexcept nogil:
        """The next Poisson point at the site, from the top; is it above the field?"""
        self.arrival += gx_exponential(&self.random)
        if not self.student:
            self.level = -log(self.arrival)
        else:
            self.level = 1 / self.arrival if self.power == 1 else pow(self.arrival, -1 / self.power)
        return self.level > present

    # A proposal's shape is its Gaussian part less its value at the site, over that value for the
    # Student kind.
    cdef inline double value(self, double shape) noexcept nogil:
        if not self.student:
            return self.level + shape
        if self.power == self.dof:
            return self.level * (1 + shape)
        return self.level * pow(1 + shape, self.dof) if shape > -1 else -1

    cdef bint passes_probes(self, const double *field) noexcept nogil:
        cdef const int32_t *probes = &self.probes[self.site, 0]
        cdef const float *row
        cdef int j
        self.proposed += 1
        self.scale = 1 / gx_chi(&self.random, self.dof + 1) if self.student else 1
        self.factor = &self.factors[self.site, 0]
        self.terms = count_probes(probes, self.probes.shape[1])
        for j in range(self.terms):
            if j == self.depth:
                gx_local_factor(
                    &self.table, &self.sites[0, 0], self.size, self.site, probes, self.terms,
                    &self.work[0], &self.deep[0],
                )
                self.factor = &self.deep[0]
            row = self.factor + gx_packed(j)
            self.noise[j] = gx_normal(&self.random)
            shape = self.scale * gx_dotf(row + 1, &self.noise[0], j + 1) - row[0]
            if row[j + 1] > 0 and self.value(shape) >= field[probes[j]]:
                return False
        return True

    cdef void krige(self, const float *gaussian) noexcept nogil:
        """Write the shape as gain * gaussian + base + a weighted sum of semivariograms."""
        cdef double dual[GX_MOST_PROBES]
        cdef double pinned = gaussian[self.site * self.step], total = 0, moment = 0, g
        cdef int j
        self.completed += 1
        for j in range(self.terms):
            self.rows[j] = self.probes[self.site, j]
            g = self.factor[gx_packed(j)]
            dual[j] = gaussian[self.rows[j] * self.step] - (1 - self.student * g) * pinned
        gx_whiten(self.factor, self.terms, dual)
        for j in range(self.terms):
            dual[j] = self.noise[j] - dual[j]
        gx_unwhiten(self.factor, self.terms, dual)
        for j in range(self.terms):
            total += dual[j]
            moment += dual[j] * self.factor[gx_packed(j)]
            self.weights[j] = -self.scale * dual[j]
        self.rows[self.terms] = self.site
        self.weights[self.terms] = self.scale * (total + self.student * (pinned - moment)) - 1
        self.gaussian, self.gain, self.base = gaussian, self.scale, self.scale * (moment - pinned)

    cdef void fill_shape(self, float *shape, int64_t start, int count) noexcept nogil:
        gx_affine(shape, self.gaussian + start * self.step, self.step, self.gain, self.base, count)
        if self.dense:
            gx_add_stored(
                shape, &self.stored[0, start], self.size, self.rows, self.weights,
                self.terms + 1, count,
            )
        else:
            gx_add_computed(
                shape, &self.table, &self.sites[0, 0], self.size, start, self.rows, self.weights,
                self.terms + 1, count,
            )

    cdef bint exceeds_in(self, int64_t tile, const double *field) noexcept nogil:
        cdef float shape[GX_TILE]
        cdef int64_t start = tile * GX_TILE
        cdef int i, count = min(GX_TILE, self.site - start)
        self.fill_shape(shape, start, count)
        if self.power == self.dof:
            return gx_exceeds(
                shape, self.level, self.level if self.student else 1, field + start, count
            )
        for i in range(count):
            if self.value(shape[i]) >= field[start + i]:
                return True
        return False

    cdef bint stays_below(self, const double *field) noexcept nogil:
        """Test all the earlier sites, starting with the nearest tiles, where most survivors die."""
        cdef int64_t tile, nearest, tiles = (self.site + GX_TILE - 1) // GX_TILE
        cdef int axis, _rank
        cdef double gap
        for tile in range(tiles):
            self.distances[tile] = 0
            for axis in range(3):
                gap = self.centres[tile, axis] - self.sites[axis, self.site]
                self.distances[tile] += gap * gap
        for _rank in range(min(tiles, NEAREST_TILES)):
            nearest = 0
            for tile in range(tiles):
                if self.distances[tile] < self.distances[nearest]:
                    nearest = tile
            if self.exceeds_in(nearest, field):
                return False
            self.distances[nearest] = INFINITY
        for tile in range(tiles):
            if self.distances[tile] < INFINITY and self.exceeds_in(tile, field):
                return False
        return True

    cdef bint means_stay_below(self) noexcept nogil:
        """This test needs the whole function, so it comes last. Few proposals get here to fail:
        about as many as there are storms that hit the means."""
        cdef int64_t mean, entry, start = 0
        cdef double total, shape
        while self.means and start < self.size:
            self.fill_shape(&self.whole[start], start, min(GX_TILE, self.size - start))
            start += GX_TILE
        for mean in range(self.means):
            total = self.scale * self.mean_noise[mean] * gx_normal(&self.random)
            for entry in range(self.mean_starts[mean], self.mean_starts[mean + 1]):
                total += self.mean_weights[entry] * self.whole[self.mean_sites[entry]]
            shape = self.mean_factor[mean] * total + self.mean_offset[mean]
            if self.value(shape) >= self.mean_ceilings[mean]:
                return False
        return True

    cdef void accept(self, double *field) noexcept nogil:
        cdef float shape[GX_TILE]
        cdef int64_t start = self.site + 1
        cdef int i, count
        self.accepted += 1
        field[self.site] = self.level
        while start < self.size:
            count = min(GX_TILE, self.size - start)
            self.fill_shape(shape, start, count)
            if self.power == self.dof:
                gx_raise(shape, self.level, self.level if self.student else 1, field + start, count)
            else:
                for i in range(count):
                    field[start + i] = fmax(field[start + i], self.value(shape[i]))
            start += count
