from random_numbers cimport gx_random, gx_uniform


cdef inline Py_ssize_t pick(
    const double *cumulative, Py_ssize_t size, gx_random *random
) noexcept nogil:
    """An index, drawn with the weights whose running sums are given."""
    cdef double target = gx_uniform(random) * cumulative[size - 1]
    cdef Py_ssize_t low = 0, high = size - 1, middle
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] < target:
            low = middle + 1
        else:
            high = middle
    return low
