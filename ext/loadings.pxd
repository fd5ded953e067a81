# The rows of geoextremes.sampling.max_linear.factors.Loadings, as kernels read them.
from libc.stdint cimport int64_t

cdef struct Row:
    const double *values
    const int64_t *columns  # NULL when the factors are first, first + 1, ...
    int64_t first
    int64_t size


cdef inline Row row_of(
    const double[::1] data, const int64_t[::1] columns, const int64_t[:, ::1] rows, Py_ssize_t i
) noexcept nogil:
    cdef Row row
    row.values = &data[rows[i, 0]]
    row.columns = &columns[rows[i, 0]] if columns.shape[0] else NULL
    row.size = rows[i, 1]
    row.first = rows[i, 2]
    return row


cdef inline int64_t factor_of(Row *row, int64_t entry) noexcept nogil:
    return row.first + entry if row.columns == NULL else row.columns[entry]
