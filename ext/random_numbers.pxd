from libc.stdint cimport int64_t, uint64_t

cdef extern from "random.h" nogil:
    enum: GX_STREAMS
    ctypedef struct gx_random:
        pass
    uint64_t gx_splitmix(uint64_t *state)
    void gx_seed(gx_random *random, uint64_t seed)
    double gx_uniform(gx_random *random)
    double gx_exponential(gx_random *random)
    double gx_normal(gx_random *random)
    void gx_double_normals(gx_random *random, double *out, int count)
    double gx_chi(gx_random *random, double dof)
    double gx_gap_below(gx_random *random, double bound)
    void gx_fill_exponentials(gx_random *random, double *out, int count)
    void gx_fill_normals(gx_random *random, float *out, int64_t count)
