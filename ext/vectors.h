/* Small dense loops, too short for a BLAS call to pay. Matrices are row-major. */
#ifndef GX_VECTORS_H
#define GX_VECTORS_H

#include "simd.h"

GX_DISPATCH static double gx_dot(const double *a, const double *b, int size) {
    double sum = 0;
    GX_SIMD_REDUCE(+ : sum) for (int i = 0; i < size; i++) sum += a[i] * b[i];
    return sum;
}

/* out += weight * x */
GX_DISPATCH static void gx_add(double *out, double weight, const double *x, int size) {
    GX_SIMD for (int i = 0; i < size; i++) out[i] += weight * x[i];
}

/* One step of Cholesky's method, on a factor stored transposed: `row` enters as a row of the
   covariance, and loses what the `done` rows of `factor` explain of it through column `pivot`. */
GX_INLINE void gx_inline_eliminate(
    double *row, const double *factor, int done, int stride, int pivot, int start, int stop
) {
    int c = 0;
    for (; c + 4 <= done; c += 4) {
        const double *f0 = factor + (int64_t)c * stride, *f1 = f0 + stride;
        const double *f2 = f1 + stride, *f3 = f2 + stride;
        double w0 = f0[pivot], w1 = f1[pivot], w2 = f2[pivot], w3 = f3[pivot];
        GX_SIMD for (int i = start; i < stop; i++)
            row[i] -= w0 * f0[i] + w1 * f1[i] + w2 * f2[i] + w3 * f3[i];
    }
    for (; c < done; c++) {
        const double *f = factor + (int64_t)c * stride, w = f[pivot];
        GX_SIMD for (int i = start; i < stop; i++) row[i] -= w * f[i];
    }
}

GX_DISPATCH static void gx_eliminate(
    double *row, const double *factor, int done, int stride, int pivot, int start, int stop
) {
    gx_inline_eliminate(row, factor, done, stride, pivot, start, stop);
}

#endif
