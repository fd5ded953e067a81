"""The max-times product: out[r, i] = max over j of a[i, j] * factors[r, j]."""

from libc.stdint cimport int64_t

from loadings cimport Row, factor_of, row_of


def product(
    const double[::1] data,
    const int64_t[::1] columns,
    const int64_t[:, ::1] rows,
    const double[:, ::1] factors,
    double[:, ::1] out,
):
    """Every entry is visited. `factors` and `out` are transposed, and `out` starts at 0."""
    cdef Py_ssize_t i, entry, r, count = out.shape[1]
    cdef const double *factor
    cdef double *best
    cdef double loading, value
    cdef Row row
    with nogil:
        for i in range(rows.shape[0]):
            row, best = row_of(data, columns, rows, i), &out[i, 0]
            for entry in range(row.size):
                loading, factor = row.values[entry], &factors[factor_of(&row, entry), 0]
                for r in range(count):
                    value = loading * factor[r]
                    best[r] = value if value > best[r] else best[r]


def sorted_product(
    const double[::1] data,
    const int64_t[::1] columns,
    const int64_t[:, ::1] rows,
    const int64_t[:, ::1] order,
    const double[:, ::1] descending,
    double[:, ::1] out,
):
    """For full rows. Factors come largest first, so a row stops when no later one can win.

    `descending[r]` is `factors[r, order[r]]`; `out` is transposed.
    """
    cdef Py_ssize_t i, entry, r
    cdef double largest, best, value
    cdef Row row
    with nogil:
        for i in range(rows.shape[0]):
            row, largest = row_of(data, columns, rows, i), 0
            for entry in range(row.size):
                largest = max(largest, row.values[entry])
            for r in range(order.shape[0]):
                best = 0
                for entry in range(row.size):
                    if largest * descending[r, entry] <= best:
                        break
                    value = row.values[order[r, entry]] * descending[r, entry]
                    best = value if value > best else best
                out[i, r] = best
