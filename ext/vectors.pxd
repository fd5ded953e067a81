cdef extern from "vectors.h" nogil:
    double gx_dot(const double *a, const double *b, int size)
    void gx_add(double *out, double weight, const double *x, int size)
    void gx_eliminate(
        double *row, const double *factor, int done, int stride, int pivot, int start, int stop
    )
    double gx_scaled_tail(double x)
    double gx_ndtr(double x)
