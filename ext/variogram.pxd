from libc.stdint cimport int32_t, int64_t

cdef extern from "local_factor.h" nogil:
    enum:
        GX_MOST_PROBES
        GX_BLOCK
        GX_FACTOR_WORK
    ctypedef struct gx_table:
        const double *cubics
        const float *lines
        int cubic_bits, line_bits, student
    int gx_packed(int j)
    float gx_reach(const float *packed, int j)
    float gx_diagonal(const float *packed, int j)
    void gx_variogram_row(
        const gx_table *table, const double *point, const double *sites, int64_t stride,
        int count, double *out,
    )
    void gx_local_factor(
        const gx_table *table, const double *sites, int64_t stride, int64_t site,
        const int32_t *probes, int count, double *work, float *packed,
    )
    void gx_whiten(const float *packed, int count, double *vector)
    void gx_unwhiten(const float *packed, int count, double *vector)


cdef inline gx_table read_table(table) except *:
    """A view of a sampling.variogram.Table, which the caller keeps alive, without its lines."""
    cdef const double[:, ::1] cubics = table.cubics
    return gx_table(&cubics[0, 0], NULL, table.cubic_bits, table.line_bits, table.student)


cdef inline int count_probes(const int32_t *probes, int most) noexcept nogil:
    """Lists of probes end with -1."""
    while most and probes[most - 1] < 0:
        most -= 1
    return most
