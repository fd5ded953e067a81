"""Step 3: the extremal-functions algorithm (Dombry, Engelke and Oesting 2016), run lazily.

A proposal at a site is drawn at a few probes at a time and nearly always dies at one of the first.
A survivor takes an unconditional Gaussian field, is kriged through its probes, and is then tested
at every earlier site. Sites are visited in stages, and a survivor is drawn to the end of its stage
only. Those that are accepted wait, and are continued to the later sites together.
The law is that of drawing each proposal in full.
"""

import numpy as np

from geoextremes._ext.memory import aligned_empty

from libc.math cimport INFINITY, fmax, log, pow
from libc.stdint cimport int32_t, int64_t, uint64_t

from random_numbers cimport (
    gx_chi, gx_fill_exponentials, gx_fill_normals, gx_normal, gx_random, gx_seed,
)
from variogram cimport (
    GX_BLOCK, GX_FACTOR_WORK, GX_MOST_PROBES, count_probes, gx_diagonal, gx_local_factor, gx_packed,
    gx_reach, gx_table, gx_unwhiten, gx_whiten, read_table,
)

include "proposal.pxi"

cdef enum:
    PROPOSALS_A_CALL = 1 << 20  # then Python gets a turn, and hears Ctrl-C
    NEAREST_TILES = 12
    EXPONENTIALS = 256

# An accepted function: its row of the fields, and the site, level and scale of its `Proposal`.
FUNCTION = np.dtype([("row", "i8"), ("site", "i8"), ("level", "f8"), ("scale", "f8")])

cdef packed struct Function:
    int64_t row, site
    double level, scale


cdef class FieldLoop(Proposal):
    """Raises rows of `fields` to exact draws. `site_order` is a sampling.site_order.SiteOrder.

    Rows are on the working scale. Their first `site_order.stations` columns are ceilings that no
    proposal may pass.
    """

    cdef const double[:, ::1] centres
    cdef double[:, ::1] fields
    cdef double[::1] distances
    cdef float[::1] shape
    cdef int64_t start, stop
    cdef double arrival
    cdef double exponentials[EXPONENTIALS]
    cdef int exponentials_used
    # Weighted means that no proposal may pass, as rows of a sparse matrix.
    cdef Py_ssize_t means
    cdef const int64_t[::1] mean_starts, mean_sites
    cdef const double[::1] mean_weights, mean_noise, mean_factor, mean_offset, mean_ceilings
    cdef object function_array
    cdef Function[::1] functions
    cdef float[:, ::1] beginnings
    cdef readonly int64_t row, waiting, proposed, completed, accepted

    def __init__(self, site_order, double[:, ::1] fields):
        super().__init__(site_order)
        self.fields, self.centres = fields, site_order.centres
        self.distances = np.empty(self.centres.shape[0])
        self.shape = aligned_empty((self.size,))
        self.function_array = np.empty(site_order.generator.batch, FUNCTION)
        self.functions = self.function_array

    def keep_below(self, averages, const double[::1] ceilings):
        """Also reject each proposal that passes a ceiling at one of these `Averages`.

        The sites must then be visited in one stage.
        """
        self.means, self.mean_ceilings = len(averages), ceilings
        self.mean_starts = averages.weights.indptr.astype(np.int64)
        self.mean_sites = averages.weights.indices.astype(np.int64)
        self.mean_weights = averages.weights.data.astype(np.float64)
        self.mean_noise = averages.noise.astype(np.float64)
        self.mean_factor = averages.factor.astype(np.float64)
        self.mean_offset = averages.shift + averages.factor - 1.0

    def begin_stage(self, int64_t start, int64_t stop, uint64_t seed):
        """Go back to the first row, to visit these sites in each."""
        self.start, self.stop = start, stop
        self.row, self.site = 0, start
        gx_seed(&self.random, seed)
        self.normals_used, self.exponentials_used = NORMALS, EXPONENTIALS
        if stop < self.size:
            self.beginnings = np.empty((self.functions.shape[0], stop), np.float32)

    def advance(self, const float[:, :] pool):
        """Work on with these Gaussian fields, and return how many were used."""
        cdef Py_ssize_t used = 0
        cdef int64_t most = self.proposed + PROPOSALS_A_CALL
        cdef double *field
        self.step = pool.strides[1] // sizeof(float)
        with nogil:
            while self.row < self.fields.shape[0] and used < pool.shape[0]:
                if self.proposed == most or self.waiting == self.functions.shape[0]:
                    break
                field = &self.fields[self.row, 0]
                if self.site == self.stop:
                    self.row, self.site = self.row + 1, self.start
                elif not self.next_level(field[self.site]):
                    self.next_site()
                elif self.passes_probes(field):
                    self.krige(&pool[used, 0])
                    used += 1
                    if self.stays_below(field) and self.means_stay_below():
                        self.accept(field)
                        self.next_site()
        self.completed += used
        return used

    def take_waiting(self):
        """The accepted functions that lack their later sites, and W of each so far."""
        count, self.waiting = self.waiting, 0
        return self.function_array[:count], np.asarray(self.beginnings)[:count]

    def raise_later(self, const Function[::1] functions, const float[:, :] later):
        """Raise the last sites of the fields, where these functions' W has the values `later`."""
        cdef float shape[GX_TILE]
        cdef int64_t visited = self.site, first = self.size - later.shape[1], start = first, i
        cdef int64_t step = later.strides[1] // sizeof(float)
        cdef int count
        with nogil:
            while start < self.size:
                count = min(GX_TILE, self.size - start)
                for i in range(functions.shape[0]):
                    self.site, self.level = functions[i].site, functions[i].level
                    gx_affine(shape, &later[i, start - first], step, functions[i].scale, 0, count)
                    self.add_drift(shape, start, count, -1)
                    self.lift(shape, &self.fields[functions[i].row, start], count)
                start += count
        self.site = visited

    cdef inline void next_site(self) noexcept nogil:
        cdef int line
        self.site, self.arrival = self.site + 1, 0
        if self.site + 4 < self.size:
            GX_PREFETCH(&self.probes[self.site + 4, 0])
            for line in range(5):
                GX_PREFETCH(&self.factors[self.site + 4, 0] + 16 * line)

    cdef inline bint next_level(self, double present) noexcept nogil:
        """The next Poisson point at the site, from the top; is it above the field?"""
        if self.exponentials_used == EXPONENTIALS:
            gx_fill_exponentials(&self.random, self.exponentials, EXPONENTIALS)
            self.exponentials_used = 0
        self.arrival += self.exponentials[self.exponentials_used]
        self.exponentials_used += 1
        if not self.student:
            self.level = -log(self.arrival)
        else:
            self.level = 1 / self.arrival if self.power == 1 else pow(self.arrival, -1 / self.power)
        self.proposed += self.level > present
        return self.level > present

    cdef void fill_tile(self, int64_t tile) noexcept nogil:
        cdef int64_t start = tile * GX_TILE
        self.fill_shape(&self.shape[start], start, min(GX_TILE, self.stop - start))

    cdef bint exceeds_in(self, int64_t tile, const double *field) noexcept nogil:
        cdef int64_t start = tile * GX_TILE
        self.fill_tile(tile)
        return self.exceeds(&self.shape[start], field + start, min(GX_TILE, self.site - start))

    cdef bint stays_below(self, const double *field) noexcept nogil:
        """Test all the earlier sites, starting with the nearest tiles, where most survivors die.

        If it stays below, `shape` is filled to the end of the stage.
        """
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
        for tile in range(tiles, (self.stop + GX_TILE - 1) // GX_TILE):
            self.fill_tile(tile)
        return True

    cdef bint means_stay_below(self) noexcept nogil:
        """This test needs the whole function, so it comes last. Few proposals get here to fail:
        about as many as there are storms that hit the means."""
        cdef int64_t mean, entry
        cdef double total, shape
        for mean in range(self.means):
            total = self.scale * self.mean_noise[mean] * gx_normal(&self.random)
            for entry in range(self.mean_starts[mean], self.mean_starts[mean + 1]):
                total += self.mean_weights[entry] * self.shape[self.mean_sites[entry]]
            shape = self.mean_factor[mean] * total + self.mean_offset[mean]
            if self.value(shape) >= self.mean_ceilings[mean]:
                return False
        return True

    cdef void accept(self, double *field) noexcept nogil:
        cdef int64_t start = 0
        cdef int count
        self.accepted += 1
        self.lift(&self.shape[self.site], field + self.site, self.stop - self.site)
        field[self.site] = self.level
        if self.stop == self.size:
            return
        while start < self.stop:
            count = min(GX_TILE, self.stop - start)
            self.add_drift(&self.shape[start], start, count, 1)
            start += count
        cdef float *beginning = &self.beginnings[self.waiting, 0]
        gx_affine(beginning, &self.shape[0], 1, 1 / self.scale, 0, self.stop)
        self.functions[self.waiting] = Function(self.row, self.site, self.level, self.scale)
        self.waiting += 1
