"""Gaussian fields: normals, semivariograms, local factors and the nearest-neighbour generator.

Nearest-neighbour fields follow Vecchia (1988):
W[i] = weights @ W[parents of i] + spread[i] * noise[i].

Coordinates come as an array of shape (3, sites). Functions that take `start` and `stop` fill those
rows of their outputs.
"""

import numpy as np

from geoextremes._ext.memory import aligned_empty

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from random_numbers cimport GX_STREAMS, gx_fill_normals, gx_random, gx_seed
from variogram cimport (
    GX_BLOCK, GX_FACTOR_WORK, GX_MOST_PROBES, count_probes, gx_diagonal, gx_local_factor, gx_packed,
    gx_reach, gx_table, gx_unwhiten, gx_variogram_row, gx_whiten, read_table,
)

cdef extern from "gaussian.h" nogil:
    enum: GX_LANES
    void gx_propagate(
        float *lanes, int64_t start, int64_t stop, const int32_t *parents, const float *weights,
        const int64_t *offsets, const float *spread,
    )
    void gx_contrast_variances(
        float *lanes, int64_t size, const int32_t *parents, const float *weights,
        const int64_t *offsets, const float *spread, double *variances,
    )

LANES, BLOCK = GX_LANES, GX_BLOCK


def normals(Py_ssize_t count, uint64_t seed):
    """Standard normals in single precision."""
    cdef gx_random random
    cdef float[::1] out = np.empty((count // (2 * GX_STREAMS) + 1) * 2 * GX_STREAMS, np.float32)
    gx_seed(&random, seed)
    with nogil:
        gx_fill_normals(&random, &out[0], out.shape[0])
    return np.asarray(out)[:count]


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
    cdef Py_ssize_t row, turn, column, kept, taken
    cdef int64_t candidate
    cdef int32_t[::1] taken_by = np.full(start + candidates.shape[0], -1, np.int32)
    with nogil:
        for row in range(candidates.shape[0]):
            kept = 0
            for turn in range(turns.shape[0]):
                taken = 0
                for column in range(turns[turn, 0], turns[turn, 1]):
                    if taken == turns[turn, 2] or kept == probes.shape[1]:
                        break
                    candidate = candidates[row, column]
                    if candidate < start + row and taken_by[candidate] != row:
                        taken_by[candidate] = row
                        probes[start + row, kept] = candidate
                        kept, taken = kept + 1, taken + 1


def packed_size(int depth):
    """The size of a local factor at whole blocks of probes."""
    return gx_packed(depth)


def local_factors(
    table, const double[:, ::1] sites, const int32_t[:, ::1] probes, int depth,
    float[:, ::1] factors, Py_ssize_t start, Py_ssize_t stop,
):
    """Each site's packed factor at its first `depth` probes."""
    cdef gx_table view = read_table(table)
    cdef double[::1] work = aligned_empty((GX_FACTOR_WORK,), np.float64)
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
    cdef int j, count
    cdef double[::1] work = aligned_empty((GX_FACTOR_WORK,), np.float64)
    cdef float[::1] packed = aligned_empty((gx_packed(GX_MOST_PROBES),))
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
                dual[j] = 1 - view.student * <double>gx_reach(&packed[0], j)
            gx_whiten(&packed[0], count, dual)
            precision = view.student
            for j in range(count):
                precision += dual[j] * dual[j]
            gx_unwhiten(&packed[0], count, dual)
            if count and gx_diagonal(&packed[0], 0) == 0:
                # The nearest parent is too close to tell from the site.
                weights[offsets[site]] = 1
            elif precision > 0:
                spread[site] = 1 / sqrt(precision)
                for j in range(count):
                    weights[offsets[site] + j] = dual[j] / precision


def neighbour_fields(
    const int64_t[::1] offsets, const int32_t[::1] parents, const float[::1] weights,
    const float[::1] spread, const float[:, :] known, int64_t size, uint64_t seed,
):
    """Continue up to LANES rows of `known` to `size` sites, each site drawn given its parents.

    A site has a multiple of 4 parents, none negative. The rows are strided: most are looked at
    in a few places only, so a copy would not pay.
    """
    cdef int64_t start = known.shape[1], stop, site, lane
    cdef float[::1] lanes = aligned_empty(((size + 1) * GX_LANES,))
    cdef gx_random random
    gx_seed(&random, seed)
    with nogil:
        for site in range(start):
            for lane in range(GX_LANES):
                lanes[site * GX_LANES + lane] = known[lane, site] if lane < known.shape[0] else 0
        while start < size:
            stop = min(start + 256, size)
            gx_fill_normals(&random, &lanes[start * GX_LANES], ((stop - start + 1) & ~1) * GX_LANES)
            gx_propagate(&lanes[0], start, stop, &parents[0], &weights[0], &offsets[0], &spread[0])
            start = stop
    return np.asarray(lanes).reshape(-1, GX_LANES)[known.shape[1] : size, : known.shape[0]].T


def contrast_variances(
    const int64_t[::1] offsets, const int32_t[::1] parents, const float[::1] weights,
    const float[::1] spread, float[:, ::1] contrasts,
):
    """The variance under the generator of field @ each of LANES columns, which are used up."""
    cdef double[::1] variances = np.zeros(GX_LANES)
    with nogil:
        gx_contrast_variances(
            &contrasts[0, 0], contrasts.shape[0], &parents[0], &weights[0], &offsets[0], &spread[0],
            &variances[0],
        )
    return np.asarray(variances)
