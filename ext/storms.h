/* The loops over all sites of storms.pyx. Storms are on the Gaussian scale: log z when dof is 0,
   and z^(1/dof) otherwise. */
#ifndef GX_STORMS_H
#define GX_STORMS_H

#include "simd.h"

GX_INLINE float gx_log_frechet(float x, float dof) {
    return dof * gx_logf(x > 1e-30f ? x : 1e-30f);
}

/* The GEV transform of log z; the series avoids cancellation when the shape is near 0. */
GX_INLINE float gx_gev(float log_z, float loc, float scale, float shape) {
    static const float series[] = {1.f / 120, 1.f / 24, 1.f / 6, .5f, 1};
    float u = shape * log_z;
    u = u > 60 ? 60 : u;
    return loc + scale * log_z * (fabsf(u) < .1f ? gx_hornerf(series, 5, u) : (gx_expf(u) - 1) / u);
}

/* out = max(a, b) in data units. */
GX_DISPATCH static void gx_data_values(
    int n, float dof, const float *a, const float *b, const float *loc, const float *scale,
    const float *shape, float *out
) {
    if (dof > 0) {
        GX_SIMD for (int s = 0; s < n; s++) {
            float log_z = gx_log_frechet(a[s] > b[s] ? a[s] : b[s], dof);
            out[s] = gx_gev(log_z, loc[s], scale[s], shape[s]);
        }
    } else {
        GX_SIMD for (int s = 0; s < n; s++)
            out[s] = gx_gev(a[s] > b[s] ? a[s] : b[s], loc[s], scale[s], shape[s]);
    }
}

/* A float's bits as an integer in the same order, and back. Clang vectorises only their maxima. */
GX_INLINE int32_t gx_in_order(uint32_t bits) { return (int32_t)(bits ^ (-(bits >> 31) >> 1)); }

/* out = x + a u + b v, where out may be x; returns its largest value. */
GX_DISPATCH static float gx_combine(
    int n, const float *x, float a, const float *u, float b, const float *v, float *out
) {
    int32_t peak = gx_in_order(gx_bitsf(-1e30f));
    GX_SIMD_REDUCE(max : peak) for (int s = 0; s < n; s++) {
        float value = x[s] + a * u[s] + b * v[s];
        const int32_t key = gx_in_order(gx_bitsf(value));
        out[s] = value;
        peak = key > peak ? key : peak;
    }
    return gx_float((uint32_t)gx_in_order((uint32_t)peak));
}

GX_DISPATCH static void gx_maximum(int n, const float *a, const float *b, float *out) {
    GX_SIMD for (int s = 0; s < n; s++) out[s] = a[s] > b[s] ? a[s] : b[s];
}

/* The mean of a storm over its peak, on the Fréchet scale. */
GX_DISPATCH static float gx_breadth(int n, float dof, const float *x, float peak) {
    float sum = 0, inverse = 1 / peak;
    if (dof > 0) {
        GX_SIMD_REDUCE(+ : sum) for (int s = 0; s < n; s++)
            sum += x[s] > 0 ? gx_expf(gx_log_frechet(x[s] * inverse, dof)) : 0;
    } else {
        GX_SIMD_REDUCE(+ : sum) for (int s = 0; s < n; s++) sum += gx_expf(x[s] - peak);
    }
    return sum / n;
}

GX_DISPATCH static float gx_long_weighted_sum(
    int n, const float *weights, const int *sites, const float *values
) {
    float sum = 0;
    GX_SIMD_REDUCE(+ : sum) for (int e = 0; e < n; e++) sum += weights[e] * values[sites[e]];
    return sum;
}

GX_INLINE float gx_weighted_sum(
    int n, const float *weights, const int *sites, const float *values
) {
    float sum = 0;
    if (n > 32) return gx_long_weighted_sum(n, weights, sites, values);
    for (int e = 0; e < n; e++) sum += weights[e] * values[sites[e]];
    return sum;
}

#endif
