/* Run-time dispatch, and branch-free special functions that compilers can vectorise. */
#ifndef GX_SIMD_H
#define GX_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

/* One copy of a function for each instruction set; the loader picks. It needs glibc's ifunc. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || !defined(__GNUC__)
#elif defined(__clang__)
#if __clang_major__ >= 14
#define GX_CLONES "avx512f", "avx2", "default"
#endif
#elif __GNUC__ >= 12
#define GX_CLONES "arch=x86-64-v4", "arch=x86-64-v3", "default"
#elif __GNUC__ >= 6
#define GX_CLONES "avx512f", "avx2", "default"
#endif

#ifdef GX_CLONES
#define GX_DISPATCH __attribute__((target_clones(GX_CLONES)))
#define GX_HAS_AVX512 __builtin_cpu_supports("avx512f")
#else
#define GX_DISPATCH
#define GX_HAS_AVX512 0
#endif

#if defined(__GNUC__)
#define GX_INLINE static inline __attribute__((always_inline))
#define GX_PRAGMA(text) _Pragma(#text)
#define GX_PREFETCH(address) __builtin_prefetch(address)
#else
#define GX_INLINE static inline
#define GX_PRAGMA(text)
#define GX_PREFETCH(address)
#endif
/* These let the next loop's iterations, and the terms of its reduction, be reordered. */
#define GX_SIMD GX_PRAGMA(omp simd)
#define GX_SIMD_REDUCE(...) GX_PRAGMA(omp simd reduction(__VA_ARGS__))
/* GX_UNROLL and GX_VECTOR are for loops of a fixed length; the second for one that is a vector or
   two long, whose values should stay in registers. Clang needs the length to be known first. */
#ifdef __clang__
#define GX_UNROLL GX_PRAGMA(clang loop unroll(full))
#define GX_VECTOR GX_UNROLL
#else
#define GX_UNROLL GX_PRAGMA(GCC unroll 32)
#define GX_VECTOR GX_SIMD
#endif

GX_INLINE uint64_t gx_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
GX_INLINE double gx_double(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }
GX_INLINE uint32_t gx_bitsf(float x) { uint32_t b; memcpy(&b, &x, 4); return b; }
GX_INLINE float gx_float(uint32_t b) { float x; memcpy(&x, &b, 4); return x; }

/* Polynomials, highest power first. */
GX_INLINE double gx_horner(const double *c, int count, double x) {
    double sum = c[0];
    GX_UNROLL for (int i = 1; i < count; i++) sum = sum * x + c[i];
    return sum;
}

GX_INLINE float gx_hornerf(const float *c, int count, float x) {
    float sum = c[0];
    GX_UNROLL for (int i = 1; i < count; i++) sum = sum * x + c[i];
    return sum;
}

/* exp(x): 0 below -708, and exp(709) above 709. */
GX_INLINE double gx_exp(double x) {
    static const double taylor[] = {
        1. / 479001600, 1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040,
        1. / 720, 1. / 120, 1. / 24, 1. / 6, .5, 1, 1};
    double y = x > 709 ? 709 : x;
    /* Adding 1.5 * 2^52 leaves the nearest whole number in the low bits. */
    double shifted = y * 1.4426950408889634 + 0x1.8p52, n = shifted - 0x1.8p52;
    double r = y - n * 0.693147180369123816490 - n * 1.90821492927058770002e-10;
    double value = gx_horner(taylor, 13, r) * gx_double((gx_bits(shifted) + 1023) << 52);
    return x < -708 ? 0 : value;
}

GX_INLINE float gx_expf(float x) {
    static const float taylor[] = {1.f / 720, 1.f / 120, 1.f / 24, 1.f / 6, .5f, 1, 1};
    float y = x > 88 ? 88 : x < -87 ? -87 : x;
    float shifted = y * 1.44269504f + 0x1.8p23f, n = shifted - 0x1.8p23f;
    float r = y - n * 0.693359375f + n * 2.12194440e-4f;
    float value = gx_hornerf(taylor, 7, r) * gx_float((gx_bitsf(shifted) + 127) << 23);
    return x < -87 ? 0 : value;
}

/* log(x) for finite x > 0 that is not subnormal. */
GX_INLINE double gx_log(double x) {
    static const double atanh_series[] = {
        2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5, 2. / 3, 2};
    /* x = m * 2^e, with m between sqrt(1/2) and sqrt(2). */
    uint64_t field = (gx_bits(x) + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    double e = gx_double(field | 0x4330000000000000) - (0x1p52 + 1023);
    double m = gx_double(gx_bits(x) - ((field - 1023) << 52)), s = (m - 1) / (m + 1);
    return e * 0.6931471805599453 + s * gx_horner(atanh_series, 10, s * s);
}

GX_INLINE float gx_logf(float x) {
    static const float atanh_series[] = {2.f / 9, 2.f / 7, 2.f / 5, 2.f / 3, 2};
    int32_t e = (int32_t)((gx_bitsf(x) + (0x3f800000 - 0x3f3504f3)) >> 23) - 127;
    float m = gx_float(gx_bitsf(x) - ((uint32_t)e << 23)), s = (m - 1) / (m + 1);
    return (float)e * 0.693147181f + s * gx_hornerf(atanh_series, 5, s * s);
}

/* The polynomials below are Chebyshev least-squares fits on [-1, 1] to SciPy's erfcx and
   ndtri_exp, in the variable that each function shows. */

/* Phi(-x) * exp(x^2 / 2) for finite x >= 0, to a relative 3e-14. */
GX_INLINE double gx_scaled_tail(double x) {
    static const double fit[] = {
        -2.312500379794963e-09, -3.23995429850688e-08, 2.9609595921159462e-08,
        3.6714403411620055e-07, -3.231002722380518e-07, -2.6956305675897527e-06,
        3.971652652670966e-06, 1.663084663924384e-05, -4.9758674940125464e-05,
        -5.9354202868663405e-05, 0.0005448978756120709, -0.0007978750356188072,
        -0.002993376562716739, 0.020795067651889678, -0.06911863872619085, 0.1650203661047451,
        -0.31353315667045567, 0.495305615971945, -0.6653825028900672, 0.7691930497500534};
    double inverse = 1 / (x + 5);
    return gx_horner(fit, 20, (x - 5) * inverse) * inverse;
}

/* The standard normal CDF. */
GX_INLINE double gx_ndtr(double x) {
    double size = fabs(x) > 40 ? 40 : fabs(x);
    double tail = gx_scaled_tail(size) * gx_exp(-.5 * size * size);
    return x < 0 ? tail : 1 - tail;
}

/* The x >= 0 with log Phi(-x) = log_tail, to 4e-7, for log_tail from GX_DEEPEST to log(1/2). */
#define GX_DEEPEST (-745.0)
GX_INLINE double gx_tail_quantile(double log_tail) {
    static const double fit[] = {
        0.000650683582976682, -0.0006920398226998175, -0.0016043514903188146,
        0.0015817924868493883, 0.0021257352377118763, -0.0017912139095642462,
        -0.000674538983310752, 0.0010301610894028813, 0.0022093574961441166,
        0.00113647578408859, 0.007684619174578305, 0.010279451892529174, 0.045981496605650964,
        0.08761130332832394, 0.47316678561686104, 0.5487143163765564};
    double r = sqrt(-2 * log_tail);
    return r - gx_horner(fit, 16, 9.284966631750262 / (r + 3) - 1.2226610703057617);
}

/* The standard normal quantile, to 4e-7, for 0 < p < 1. */
GX_INLINE double gx_ndtri(double p) {
    double x = gx_tail_quantile(gx_log(p < .5 ? p : 1 - p));
    return p < .5 ? -x : x;
}

#endif
