"""Gaussian fields: normals, semivariograms, local factors and the nearest-neighbour generator.

Dense fields are W = L noise for a Cholesky factor L. Nearest-neighbour ones follow Vecchia (1988):
W[i] = weights @ W[parents of i] + spread[i] * noise[i].

Coordinates come as an array of shape (3, sites). Functions that take `start` and `stop` fill those
rows of their outputs.
"""

import numpy as np

from geoextremes._ext.memory import aligned_empty, aligned_zeros

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from random_numbers cimport GX_STREAMS, gx_fill_normals, gx_random, gx_seed
from variogram cimport (
    GX_MOST_PROBES, count_probes, gx_local_factor, gx_packed, gx_table, gx_unwhiten,
    gx_variogram_row, gx_whiten, read_table,
)

cdef extern from "gaussian.h" nogil:
    enum:
        GX_LANES
        GX_PANEL
        GX_GROUP
    void gx_multiply(
        const float *panel, const float *noise, int64_t columns, float *out, int64_t stride
    )
    void gx_unfold(
        const float *even, const float *odd_x, const float *odd_y, const float *odd_both,
        const float *rest, int size, int loose, const int32_t *columns, float *whole, float *out,
    )
    void gx_propagate(
        float *lanes, int64_t start, int64_t stop, const int32_t *parents, const float *weights,
        const int64_t *offsets, const float *spread,
    )

LANES, PANEL, GROUP = GX_LANES, GX_PANEL, GX_GROUP

cdef enum:
    CACHED_COLUMNS = 640  # of the noise, so that it stays in the second-level cache


def normals(Py_ssize_t count, uint64_t seed):
    """Standard normals in single precision."""
    cdef gx_random random
    cdef float[::1] out = np.empty((count // (2 * GX_STREAMS) + 1) * 2 * GX_STREAMS, np.float32)
    gx_seed(&random, seed)
    with nogil:
        gx_fill_normals(&random, &out[0], out.shape[0])
    return np.asarray(out)[:count]


def dense_fields(
    const float[:, ::1] panels, const int64_t[::1] offsets, int64_t groups, uint64_t seed
):
    """groups * GROUP fields. Panel p of the factor is panels[offsets[p]:offsets[p + 1]]."""
    cdef int64_t count = offsets.shape[0] - 1, first = 0, p, group, columns
    cdef int64_t rank = offsets[count] - offsets[count - 1]
    cdef float[:, ::1] out = aligned_zeros((groups * GX_GROUP, count * GX_PANEL))
    cdef const float[:, :, ::1] noise = normals(groups * rank * GX_GROUP, seed).reshape(
        groups, rank, GX_GROUP
    )
    with nogil:
        while first < rank:
            for p in range(count):
                columns = min(offsets[p + 1] - offsets[p] - first, CACHED_COLUMNS)
                for group in range(groups if columns > 0 else 0):
                    gx_multiply(
                        &panels[offsets[p] + first, 0], &noise[group, first, 0], columns,
                        &out[group * GX_GROUP, p * GX_PANEL], out.shape[1],
                    )
            first += CACHED_COLUMNS
    return np.asarray(out)


def unfold(
    const float[:, :] even, const float[:, :] odd_x, const float[:, :] odd_y,
    const float[:, :] odd_both, const float[:, :] rest, const int32_t[::1] columns,
):
    """Whole fields from their four parts on a quadrant, each followed by its share of `rest`."""
    cdef Py_ssize_t row
    cdef int loose = rest.shape[1], size = even.shape[1] - loose
    cdef float[:, ::1] out = np.empty((even.shape[0], columns.shape[0]), dtype=np.float32)
    cdef float[::1] whole = np.empty(columns.shape[0], dtype=np.float32)
    with nogil:
        for row in range(out.shape[0]):
            gx_unfold(
                &even[row, 0], &odd_x[row, 0], &odd_y[row, 0], &odd_both[row, 0],
                &rest[row, 0] if loose else NULL, size, loose, &columns[0], &whole[0], &out[row, 0],
            )
    return np.asarray(out)


def variogram(table, const double[:, ::1] first, const double[:, ::1] second):
    """The semivariogram between two sets of sites."""
    cdef gx_table view = read_table(table)
    cdef double[:, ::1] out = np.empty((first.shape[1], second.shape[1]))
    cdef double point[3]
    cdef Py_ssize_t i, size = second.shape[1]
    with nogil:
        for i in range(first.shape[1]):
            point[0], point[1], point[2] = first[0, i], first[1, i], first[2, i]
            gx_variogram_row(&view, point, &second[0, 0], size, size, &out[i, 0])
    return np.asarray(out)


def merge_probes(
    const int64_t[:, ::1] candidates, const int64_t[:, ::1] turns, int32_t[:, ::1] probes,
    Py_ssize_t start,
):
    """Each turn (first, last, quota) takes new, earlier sites from those columns of candidates."""
    cdef Py_ssize_t row, turn, column, kept, taken, j
    cdef int64_t candidate
    with nogil:
        for row in range(candidates.shape[0]):
            kept = 0
            for turn in range(turns.shape[0]):
                taken = 0
                for column in range(turns[turn, 0], turns[turn, 1]):
                    if taken == turns[turn, 2] or kept == probes.shape[1]:
                        break
                    candidate, j = candidates[row, column], 0
                    while j < kept and probes[start + row, j] != candidate:
                        j += 1
                    if j == kept and candidate < start + row:
                        probes[start + row, kept] = candidate
                        kept, taken = kept + 1, taken + 1


def local_factors(
    table, const double[:, ::1] sites, const int32_t[:, ::1] probes, int depth,
    float[:, ::1] factors, Py_ssize_t start, Py_ssize_t stop,
):
    """Each site's packed factor at its first `depth` probes."""
    cdef gx_table view = read_table(table)
    cdef double[::1] work = np.empty((depth + 4) * GX_MOST_PROBES)
    cdef Py_ssize_t site
    with nogil:
        for site in range(start, stop):
            gx_local_factor(
                &view, &sites[0, 0], sites.shape[1], site, &probes[site, 0],
                count_probes(&probes[site, 0], depth), &work[0], &factors[site, 0],
            )


def neighbour_weights(
    table, const double[:, ::1] sites, const int64_t[::1] offsets, const int32_t[::1] parents,
    float[::1] weights, float[::1] spread, Py_ssize_t start, Py_ssize_t stop,
):
    """Each site's law given its parents, by Bayes' rule from theirs given the site."""
    cdef gx_table view = read_table(table)
    cdef int j, count, width = GX_MOST_PROBES
    cdef double[::1] work = np.empty((width + 4) * GX_MOST_PROBES)
    cdef float[::1] packed = np.empty(gx_packed(width), dtype=np.float32)
    cdef double dual[GX_MOST_PROBES]
    cdef double precision
    cdef Py_ssize_t site
    with nogil:
        for site in range(start, stop):
            count = count_probes(&parents[offsets[site]], offsets[site + 1] - offsets[site])
            gx_local_factor(
                &view, &sites[0, 0], sites.shape[1], site, &parents[offsets[site]], count,
                &work[0], &packed[0],
            )
            for j in range(count):
                dual[j] = 1 - view.student * <double>packed[gx_packed(j)]
            gx_whiten(&packed[0], count, dual)
            precision = view.student
            for j in range(count):
                precision += dual[j] * dual[j]
            gx_unwhiten(&packed[0], count, dual)
            if count and packed[1] == 0:
                # The nearest parent is too close to tell from the site.
                weights[offsets[site]] = 1
            elif precision > 0:
                spread[site] = 1 / sqrt(precision)
                for j in range(count):
                    weights[offsets[site] + j] = dual[j] / precision


def neighbour_fields(
    const int64_t[::1] offsets, const int32_t[::1] parents, const float[::1] weights,
    const float[::1] spread, uint64_t seed,
):
    """LANES fields, each site drawn given its parents; a multiple of 4 parents, none negative.

    The rows are strided: most are looked at in a few places only, so a copy would not pay.
    """
    cdef int64_t start = 0, stop, size = spread.shape[0]
    cdef float[::1] lanes = aligned_empty(((size + 1) * GX_LANES,))
    cdef gx_random random
    gx_seed(&random, seed)
    with nogil:
        while start < size:
            stop = min(start + 256, size)
            gx_fill_normals(&random, &lanes[start * GX_LANES], ((stop - start + 1) & ~1) * GX_LANES)
            gx_propagate(&lanes[0], start, stop, &parents[0], &weights[0], &offsets[0], &spread[0])
            start = stop
    return np.asarray(lanes).reshape(-1, GX_LANES)[:size].T


def contrast_variance(
    const int64_t[::1] offsets, const int32_t[::1] parents, const float[::1] weights,
    const float[::1] spread, double[::1] contrast,
):
    """The exact variance of contrast @ field under the generator; `contrast` is used up."""
    cdef Py_ssize_t site, j
    cdef double variance = 0, share
    with nogil:
        for site in range(spread.shape[0] - 1, -1, -1):
            share = contrast[site]
            if share != 0:
                variance += (share * spread[site]) ** 2
                for j in range(offsets[site], offsets[site + 1]):
                    contrast[parents[j]] += share * weights[j]
    return variance
