"""Upper bounds, the hitting matrix (16) and its classes (18)-(21) of Wang and Stoev (2011)."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from loadings cimport Row, factor_of, row_of


def upper_bounds(
    const double[::1] data,
    const int64_t[::1] columns,
    const int64_t[:, ::1] rows,
    const double[::1] values,
    Py_ssize_t factors,
):
    """Equation (4): the largest value of each factor that exceeds no row's positive value."""
    result = np.full(factors, np.inf)
    cdef double[::1] bounds = result
    cdef Py_ssize_t i, entry, j
    cdef double bound, value
    cdef Row row
    with nogil:
        for i in range(rows.shape[0]):
            row, value = row_of(data, columns, rows, i), values[i]
            for entry in range(row.size):
                j, bound = factor_of(&row, entry), value / row.values[entry]
                bounds[j] = bound if bound < bounds[j] else bounds[j]
    return result


def hitting_matrix(
    const double[::1] data,
    const int64_t[::1] columns,
    const int64_t[:, ::1] rows,
    const double[::1] values,
    const double[::1] bounds,
    double least,
):
    """Equation (16): the entries whose factor, at its bound, gives `least` of the row's value.

    Returns their rows, factors and shares of the value, and the largest share in each row.
    """
    cdef Py_ssize_t i, entry, j, count = 0
    cdef double[::1] best = np.zeros(rows.shape[0]), shares = np.empty(0)
    cdef int64_t[:, ::1] hits = np.empty((2, 0), np.int64)
    cdef double reached, most, needed
    cdef Row row
    for i in range(rows.shape[0]):
        row = row_of(data, columns, rows, i)
        if count + row.size > shares.shape[0]:
            hits, shares = _grown(hits, count, row.size), _grown(shares, count, row.size)
        most, needed = 0, least * values[i]
        with nogil:
            for entry in range(row.size):
                j = factor_of(&row, entry)
                reached = row.values[entry] * bounds[j]
                # An infinite bound belongs to a factor that no row feels.
                if needed <= reached < INFINITY:
                    hits[0, count], hits[1, count], shares[count] = i, j, reached / values[i]
                    count, most = count + 1, max(most, reached)
            if most == 0:
                for entry in range(row.size):
                    reached = row.values[entry] * bounds[factor_of(&row, entry)]
                    most = reached if most < reached < INFINITY else most
        best[i] = most / values[i]
    return (*np.asarray(hits)[:, :count], np.asarray(shares)[:count], np.asarray(best))


cdef _grown(buffer, Py_ssize_t used, Py_ssize_t more):
    old = np.asarray(buffer)
    new = np.empty((*old.shape[: old.ndim - 1], 2 * (used + more)), old.dtype)
    new[..., :used] = old[..., :used]
    return new


def classes(
    const int64_t[::1] hit_rows,
    const int64_t[::1] hit_factors,
    Py_ssize_t rows,
    Py_ssize_t factors,
):
    """Equations (18) to (21), by union-find.

    Returns each row's class, in restricted-growth order; each factor's class, or -1; and
    whether the factor hits every row of its class.
    """
    cdef int64_t[::1] parent = np.arange(rows, dtype=np.int64), label = np.empty(rows, np.int64)
    cdef int64_t[::1] size = np.zeros(rows, np.int64), count = np.zeros(factors, np.int64)
    cdef int64_t[::1] home = np.full(factors, -1, np.int64)
    cdef unsigned char[::1] common = np.zeros(factors, np.uint8)
    cdef Py_ssize_t hit, i, j, first, second, found = 0
    with nogil:
        for hit in range(hit_rows.shape[0]):
            i, j = hit_rows[hit], hit_factors[hit]
            count[j] += 1
            if home[j] < 0:
                home[j] = i
            else:
                first, second = _root(&parent[0], i), _root(&parent[0], home[j])
                parent[max(first, second)] = min(first, second)
        for i in range(rows):
            if parent[i] == i:
                label[i] = found
                found += 1
            else:
                label[i] = label[parent[i]]
            size[label[i]] += 1
        for j in range(factors):
            if home[j] >= 0:
                home[j] = label[home[j]]
                common[j] = count[j] == size[home[j]]
    return np.asarray(label), np.asarray(home), np.asarray(common).view(bool)


cdef inline int64_t _root(int64_t *parent, int64_t i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i
