"""Fields and pointwise laws of Gaussian storms, in coordinates where a storm is exp(-r^2 / 2).

Z(s) = max_i zeta_i phi(s - u_i) is Smith's model, (37) of Wang and Stoev (2011); on a mesh, (39).
"""

import numpy as np

from libc.math cimport INFINITY, expm1, floor, log, sqrt
from libc.stdint cimport int64_t, uint64_t

from picking cimport pick
from random_numbers cimport gx_exponential, gx_random, gx_seed, gx_uniform

cdef extern from "moving_maxima.h" nogil:
    double gx_storm(const double *, int64_t, int64_t, const double *, double, double)
    double gx_raise(double *, const double *, int64_t, int64_t, const double *, double)
    double gx_storm_values(float *, const double *, int64_t, const double *, double)
    double gx_excess(const float *, const float *, int64_t, float)
    double gx_share_above(const float *, int64_t, float)


cdef struct Canvas:
    const double *sites
    const double *boxes
    double *field
    double *lowest  # the field's minimum under each node of the tree
    int64_t size, leaf, first_leaf
    double cut


cdef void _paint(Canvas *canvas, int64_t node, const double *storm) noexcept nogil:
    cdef const double *box = canvas.boxes + 6 * node
    cdef double gap, squared = 0
    cdef int64_t axis, start
    for axis in range(3):
        gap = max(box[axis] - storm[axis], storm[axis] - box[3 + axis], 0.0)
        squared += gap * gap
    if storm[3] - 0.5 * squared <= canvas.lowest[node] or squared > canvas.cut:
        return
    if node >= canvas.first_leaf:
        start = (node - canvas.first_leaf) * canvas.leaf
        canvas.lowest[node] = gx_raise(
            canvas.field + start, canvas.sites + start, canvas.size, canvas.leaf, storm, canvas.cut
        )
    else:
        _paint(canvas, 2 * node, storm)
        _paint(canvas, 2 * node + 1, storm)
        canvas.lowest[node] = min(canvas.lowest[2 * node], canvas.lowest[2 * node + 1])


def log_fields(
    const double[:, ::1] sites,
    const double[:, ::1] boxes,
    const double[:, ::1] cells,
    const double[::1] rates,
    int dimensions,
    double side,
    double mesh,
    double extent,
    const double[:, ::1] ceilings,
    const double[:, :, ::1] first_storms,
    const uint64_t[::1] seeds,
):
    """One log field a seed, from storms in falling order until no later one can show.

    Parameters
    ----------
    sites : (3, m), in leaves of equal size
    boxes : (2 * leaves, 6), the corners of a binary tree's nodes; node 1 is the root
    cells : (c, 4), cubes that hold the centres: a corner, and the least fall from there to a site
    rates : (c,), running sums of the mean number of storms that can pass 1 at a site
    mesh : centres move to the middle of cubes of this side, unless it is 0
    ceilings : (4, k), stations and log values; a storm that passes one is dropped
    first_storms : (seeds, s, 4), the centres and log peaks that each field starts with
    """
    result = np.full((seeds.shape[0], sites.shape[1]), -np.inf)
    cdef double[:, ::1] fields = result
    cdef double[::1] lowest = np.empty(boxes.shape[0])
    cdef int64_t leaves = boxes.shape[0] // 2
    cdef Canvas canvas = Canvas(
        &sites[0, 0], &boxes[0, 0], NULL, &lowest[0],
        sites.shape[1], sites.shape[1] // leaves, leaves, extent * extent,
    )
    cdef Py_ssize_t r, index, axis, cell
    cdef double arrival, reach
    cdef double[4] storm = [0, 0, 0, 0]
    cdef gx_random random
    with nogil:
        for r in range(seeds.shape[0]):
            gx_seed(&random, seeds[r])
            canvas.field, arrival = &fields[r, 0], 0
            lowest[:] = -INFINITY
            for index in range(first_storms.shape[1]):
                _paint(&canvas, 1, &first_storms[r, index, 0])
            while True:
                arrival += gx_exponential(&random)
                reach = log(rates[rates.shape[0] - 1] / arrival)
                if reach <= lowest[1]:
                    break
                cell = pick(&rates[0], rates.shape[0], &random)
                for axis in range(dimensions):
                    storm[axis] = cells[cell, axis] + side * gx_uniform(&random)
                    if mesh > 0:
                        storm[axis] = (floor(storm[axis] / mesh) + 0.5) * mesh
                storm[3] = reach + cells[cell, 3]
                if _stays_below(storm, ceilings, canvas.cut):
                    _paint(&canvas, 1, storm)
    return result


cdef inline bint _stays_below(
    const double *storm, const double[:, ::1] ceilings, double cut
) noexcept nogil:
    cdef Py_ssize_t i, size = ceilings.shape[1]
    for i in range(size):
        if gx_storm(&ceilings[0, 0], size, i, storm, storm[3], cut) > ceilings[3, i]:
            return False
    return True


# Single precision is far finer than the mesh, and keeps a site's arrays in the first cache.
cdef struct Law:
    float *loadings
    const float *tails
    float *hits  # the largest hitting storm of each draw
    int64_t nodes, draws
    double total


cdef inline double _exceedance(Law *law, double level) noexcept nogil:
    if level <= 0:
        return 1
    cdef double hit = gx_share_above(law.hits, law.draws, level)
    return hit - (1 - hit) * expm1(-gx_excess(law.loadings, law.tails, law.nodes, 1 / level))


cdef double _quantile(Law *law, double q, double tails) noexcept nogil:
    cdef double low = law.total / (tails - log(q)), high = law.total / -log(q), middle
    cdef int64_t draw
    for draw in range(law.draws):
        high = max(high, law.hits[draw])
    for _ in range(64):
        if high <= low * (1 + 1e-5):
            break
        middle = sqrt(low) * sqrt(high)
        if _exceedance(law, middle) > 1 - q:
            low = middle
        else:
            high = middle
    return high


def pointwise(
    const double[:, ::1] sites,
    const double[:, ::1] nodes,
    const float[::1] tails,
    const double[:, ::1] storms,
    const int64_t[::1] owners,
    Py_ssize_t draws,
    double extent,
    const double[:, :] arguments,
    bint quantiles,
):
    """Quantiles, or else probabilities of exceedance, in the shape (m, sites) of `arguments`.

    Parameters
    ----------
    sites : (n, 3)
    nodes : (4, p), the mesh points and log peaks of the storms of unit factors
    tails : (p,), one over each factor's upper bound
    storms : (4, s), the storms that hit stations; `owners` says in which of the draws
    """
    result = np.empty((arguments.shape[0], arguments.shape[1]))
    cdef double[:, ::1] out = result
    cdef float[::1] loadings = np.empty(tails.shape[0], "f"), hits = np.empty(draws, "f")
    cdef float[::1] values = np.empty(owners.shape[0], "f")
    cdef Law law = Law(&loadings[0], &tails[0], &hits[0], tails.shape[0], draws, 0)
    cdef double cut = extent * extent, all_tails = np.sum(tails)
    cdef Py_ssize_t i, index
    with nogil:
        for i in range(sites.shape[0]):
            law.total = gx_storm_values(law.loadings, &nodes[0, 0], law.nodes, &sites[i, 0], cut)
            hits[:] = 0
            if owners.shape[0]:
                gx_storm_values(&values[0], &storms[0, 0], owners.shape[0], &sites[i, 0], cut)
            for index in range(owners.shape[0]):
                hits[owners[index]] = max(hits[owners[index]], values[index])
            for index in range(arguments.shape[0]):
                if quantiles:
                    out[index, i] = _quantile(&law, arguments[index, i], all_tails)
                else:
                    out[index, i] = _exceedance(&law, arguments[index, i])
    return result
