# The weight of a block of stations: the intensity of a function through their values, times the
# chance that it stays below the others (Dombry, Éyi-Minko and Ribatet 2013, Theorem 1).

include "orthant.pxi"

cdef struct Event:
    int size
    double dof
    const double *variogram  # size x size
    const double *values  # on the Gaussian scale

cdef struct Block:
    int others
    double log_intensity  # a density on the Gaussian scale
    double dof  # of the law at the other stations
    double scale
    double *covariance  # at the other stations, before `scale`
    double *upper  # their values less the function's mean, over `scale`


cdef bint open_block(Block *block, const Event *e, const uint8_t *member) noexcept nogil:
    """Condition a function on the block. The caller frees block.covariance."""
    cdef int k = e.size, anchor = 0, done = 0, kept = 0, i, j, column
    cdef bint student = e.dof > 0
    while not member[anchor]:
        anchor += 1
    cdef const double *reach = e.variogram + anchor * k
    cdef double level = e.values[anchor], squares = 0, log_root = 0, root, innovation
    block.covariance = <double *>malloc((2 * <int64_t>k * k + 2 * k) * sizeof(double))
    if block.covariance == NULL:
        return False
    block.upper = block.covariance + k * k
    cdef double *factor = block.upper + k
    cdef double *row
    for i in range(k):
        block.upper[i] = e.values[i] - level + (level if student else 1) * reach[i]
    for i in range(anchor + 1, k):
        if member[i]:
            row = factor + done * k
            anchored_row(row, e, reach, i)
            gx_eliminate(row, factor, done, k, i, 0, k)
            root = sqrt(row[i])
            for j in range(k):
                row[j] /= root
            innovation = block.upper[i] / root
            gx_add(block.upper, -innovation, row, k)
            squares += innovation * innovation
            log_root += log(root)
            done += 1
    set_intensity(block, e.dof, done + 1, level, squares, log_root)
    block.others = k - done - 1
    row = factor + done * k
    for i in range(k):
        if not member[i]:
            anchored_row(row, e, reach, i)
            gx_eliminate(row, factor, done, k, i, 0, k)
            column = kept * block.others
            for j in range(k):
                if not member[j]:
                    block.covariance[column] = row[j]
                    column += 1
            block.upper[kept] = block.upper[i] / block.scale
            kept += 1
    return True


cdef inline void anchored_row(
    double *row, const Event *e, const double *reach, int i
) noexcept nogil:
    """The covariances of station i, given the value at the anchor."""
    cdef int j
    cdef double kept = 1 - reach[i] if e.dof > 0 else 1
    for j in range(e.size):
        row[j] = reach[i] + kept * reach[j] - e.variogram[i * e.size + j]


cdef void set_intensity(
    Block *block, double dof, int size, double level, double squares, double log_root
) noexcept nogil:
    if dof == 0:
        block.dof, block.scale = 0, 1
        block.log_intensity = -level - squares / 2 - log_root - (size - 1) * 0.9189385332046727
        return
    squares += level * level
    block.dof, block.scale = dof + size, sqrt(squares / (dof + size))
    block.log_intensity = (
        log(dof) - (size - 1) * 0.5723649429247001 - log_root - block.dof / 2 * log(squares)
        + lgamma(block.dof / 2) - lgamma((dof + 1) / 2)
    )


cdef Estimate block_chance(
    const Event *e, const uint8_t *member, Effort effort, double *log_intensity
) noexcept nogil:
    """The chance that a function through the block stays below the other stations."""
    cdef Block block
    cdef Estimate chance
    if not open_block(&block, e, member):
        return Estimate(NAN, NAN)
    log_intensity[0] = block.log_intensity
    chance = orthant(block.others, block.covariance, block.upper, block.dof, effort)
    free(block.covariance)
    return chance
