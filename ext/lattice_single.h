/* Genz's integral in single precision: several times faster than lattice.h, and good to about a
   relative 1e-7 for each variable, as long as the saddle point lies in no far tail. */
#ifndef GX_LATTICE_SINGLE_H
#define GX_LATTICE_SINGLE_H

#include "lattice.h"

/* Beyond this many standard deviations a chance counts as 0; it is under 1e-27. */
#define GX_FARTHEST 11.f

/* The two fits are Chebyshev least squares, as in simd.h. Phi(-x) for 0 <= x <= 12. */
GX_INLINE float gx_tailf(float x) {
    static const float fit[] = {
        -4.86082552e-05f, 9.91673617e-05f, 0.000542557575f, -0.00163494854f, -0.00677706781f,
        0.018595474f, 0.163415374f, 0.485298039f, 0.840510025f};
    float inverse = 1 / (x + 3);
    return gx_hornerf(fit, 9, 7.5f * inverse - 1.5f) * inverse * gx_expf(-.5f * x * x);
}

/* The x >= 0 with log Phi(-x) = log_tail, for log_tail from -87 to log(1/2). */
GX_INLINE float gx_tail_quantilef(float log_tail) {
    static const float fit[] = {
        0.000162546956f, -0.000162188044f, 0.000242757848f, 0.000124562447f, 0.00236097686f,
        0.00179947162f, 0.0208154916f, 0.040975852f, 0.431937189f, 0.679153462f};
    float r = sqrtf(-2 * log_tail);
    return r - gx_hornerf(fit, 10, 8.03135851f / (r + 2) - 1.52764310f);
}

/* All the variables of a batch whose radius is set; `values` has room for size * GX_POINTS.
   The rows of `factor` have a unit diagonal, and `shifts` has one entry a variable. */
GX_DISPATCH static void gx_single_variables(
    gx_batch *batch, int size, const float *factor, const double *bounds, const double *tilts,
    int first_dimension, const uint32_t *shifts, float *values
) {
    float radius[GX_POINTS], mantissa[GX_POINTS], exponent[GX_POINTS];
    int32_t octave[GX_POINTS];
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        radius[p] = (float)batch->radius[p], mantissa[p] = 1;
        exponent[p] = 0, octave[p] = 0;
    }
    for (int64_t i = 0; i < size; i++) {
        const float *row = factor + i * size, bound = (float)bounds[i], tilt = (float)tilts[i];
        const uint32_t step = gx_lattice_step(first_dimension + (int)i), shift = shifts[i];
        float room[GX_POINTS], tail[GX_POINTS], *drawn = values + i * GX_POINTS;
        GX_UNROLL for (int p = 0; p < GX_POINTS; p += 16)
            GX_SIMD for (int q = p; q < p + 16; q++) room[q] = bound * radius[q] - tilt;
        for (int64_t j = 0; j < i; j++) {
            GX_UNROLL for (int p = 0; p < GX_POINTS; p += 16)
                GX_SIMD for (int q = p; q < p + 16; q++)
                    room[q] -= row[j] * values[j * GX_POINTS + q];
        }
        GX_SIMD for (int p = 0; p < GX_POINTS; p++)
            tail[p] = gx_tailf(fabsf(room[p]) < GX_FARTHEST ? fabsf(room[p]) : GX_FARTHEST);
        GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
            float chance = room[p] < 0 ? tail[p] : 1 - tail[p];
            uint32_t bits = gx_bitsf(mantissa[p] * chance);
            octave[p] += room[p] > -GX_FARTHEST ? (int32_t)(bits >> 23) - 127 : -10000;
            mantissa[p] = gx_float((bits & 0x007fffff) | 0x3f800000);
            /* The tent map, and its complement from the integers so that both tails keep digits. */
            int32_t x = (int32_t)(batch->position[p] * step + shift), folded = x ^ (x >> 31);
            float below = ((float)folded + .5f) * 0x1p-31f * chance;
            float above = tail[p] + ((float)(INT32_MAX - folded) + .5f) * 0x1p-31f * chance;
            room[p] = below > .5f ? -above : below;
        }
        if (i == size - 1) break;
        GX_SIMD for (int p = 0; p < GX_POINTS; p++) tail[p] = gx_logf(fabsf(room[p]));
        GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
            float value = copysignf(gx_tail_quantilef(tail[p]), -room[p]);
            exponent[p] -= tilt * (value + .5f * tilt);
            drawn[p] = value + tilt;
        }
    }
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        batch->mantissa[p] = mantissa[p];
        batch->exponent[p] += exponent[p] + 0.6931471805599453 * octave[p];
    }
}

#endif
