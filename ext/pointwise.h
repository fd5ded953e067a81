/* The vector loops of the pointwise formula. Monte Carlo draws lie along the lanes. */
#ifndef GX_POINTWISE_H
#define GX_POINTWISE_H

#include "simd.h"

#define GX_LANES 16
/* Pixels handled together, so that each value read from memory is used this often. */
#define GX_PIXELS 16

/* out[pixel][row][lane] = sum over i of weights[i][pixel] * values[row][i][lane] */
GX_DISPATCH static void gx_kriging_means(
    const float *values, int rows, int stations, const float *weights, float *out
) {
    for (int64_t row = 0; row < rows; row++) {
        const float *value = values + row * stations * GX_LANES;
        for (int first = 0; first < GX_PIXELS; first += 8) {
            float sums[8][GX_LANES];
            GX_UNROLL for (int pixel = 0; pixel < 8; pixel++)
                GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) sums[pixel][lane] = 0;
            for (int64_t i = 0; i < stations; i++) {
                GX_PREFETCH(value + (stations + i) * GX_LANES);
                const float *weight = weights + i * GX_PIXELS + first;
                GX_UNROLL for (int pixel = 0; pixel < 8; pixel++)
                    GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
                        sums[pixel][lane] += weight[pixel] * value[i * GX_LANES + lane];
            }
            GX_UNROLL for (int64_t pixel = 0; pixel < 8; pixel++)
                GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
                    out[((first + pixel) * rows + row) * GX_LANES + lane] = sums[pixel][lane];
        }
    }
}

/* R = max over stations of Y / z for each draw of a function Y that is 1 at the pixel.
   `field` holds W at the stations, and `ratios` enters as W's kriging mean at the pixel.
   Log-Gaussian: log Y = W - W(pixel) - g, and `bound` is g + log z.
   Student: Y^(1/dof) = (W + (1 - g)(chi - W(pixel))) / chi, and `bound` is z^(-1/dof). */
GX_DISPATCH static void gx_ratios(
    const float *field, const float *noise, const float *chi, int rows, int stations,
    const float *g, const float *bound, float spread, float dof, float log_unit, float *ratios
) {
    enum { WIDE = 4 * GX_LANES };
    for (int64_t start = 0; start < (int64_t)rows * GX_LANES; start += WIDE) {
        float most[WIDE], own[WIDE];
        const float *at = field + start * stations;
        GX_SIMD for (int d = 0; d < WIDE; d++) {
            own[d] = (dof > 0 ? chi[start + d] : 0) - ratios[start + d] - spread * noise[start + d];
            most[d] = dof > 0 ? 1e-37f : -1e30f;
        }
        for (int i = 0; i < stations && dof == 0; i++) {
            GX_UNROLL for (int part = 0; part < 4; part++)
                GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
                    float value = at[(part * stations + i) * GX_LANES + lane] - bound[i];
                    int d = part * GX_LANES + lane;
                    most[d] = value > most[d] ? value : most[d];
                }
        }
        for (int i = 0; i < stations && dof > 0; i++) {
            GX_UNROLL for (int part = 0; part < 4; part++)
                GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
                    int d = part * GX_LANES + lane;
                    float value = at[(part * stations + i) * GX_LANES + lane] + (1 - g[i]) * own[d];
                    value *= bound[i];
                    most[d] = value > most[d] ? value : most[d];
                }
        }
        GX_SIMD for (int d = 0; d < WIDE; d++) {
            float student = dof * (gx_logf(most[d]) - gx_logf(chi[start + d])) + log_unit;
            float ratio = gx_expf(dof > 0 ? student : most[d] + own[d]);
            ratios[start + d] = dof > 0 && most[d] <= 1e-37f ? 0 : ratio;
        }
    }
}

/* The mean of (inverse - R)+, and the share of draws in which it is positive. */
GX_DISPATCH static void gx_shortfall(const float *ratios, int count, float inverse, double *out) {
    float total = 0, share = 0;
    GX_SIMD_REDUCE(+ : total, share) for (int d = 0; d < count; d++) {
        float gap = inverse - ratios[d];
        total += gap > 0 ? gap : 0;
        share += gap > 0 ? 1.f : 0.f;
    }
    out[0] = (double)total / count, out[1] = (double)share / count;
}

/* Phi(-x) for 0 <= x <= 7 as 2^polynomial, a least-squares fit that needs no division. It errs by
   under 1e-5, and relatively by under 0.2%. Near 7 it is 0. */
GX_INLINE float gx_quick_tail(float x) {
    static const float log2_tail[] = {
        2.41416053e-05f, -6.40114956e-04f, 7.43708906e-03f, -5.20307527e-02f,
        -4.60026342e-01f, -1.15082208e+00f, -1.00000000e+00f};
    static const float power_of_two[] = {
        9.56051021e-03f, 5.59170392e-02f, 2.40249811e-01f, 6.93121968e-01f, 9.99999191e-01f};
    float power = gx_hornerf(log2_tail, 7, x), shifted = power + 0x1.8p23f;
    float mantissa = gx_hornerf(power_of_two, 5, power - (shifted - 0x1.8p23f));
    uint32_t bits = gx_bitsf(mantissa) + (gx_bitsf(shifted) << 23);
    return gx_float(bits & -(uint32_t)(power > -39));
}

/* The chance that some extremal function passes the level, averaged over the draws, and its
   fall with the level. A group of draws has the rows ends[group - 1]..ends[group]; a function's
   room is (level * inverse_scale - mean) * sharpness. Only every `step`-th group is used.
   An inverse scale of 0 marks padding. */
GX_DISPATCH static void gx_passing(
    const float *means, const float *inverse_scales, const int32_t *ends, int groups, int step,
    float level, float sharpness, double *out
) {
    /* phi / Phi in the tail, roughly: only the steps of a search depend on it. */
    static const float hazard[] = {-7.26964134e-03f, 8.21884848e-02f, 6.53408015e-01f, 7.95870322e-01f};
    float passing[GX_LANES] = {0}, slopes[GX_LANES] = {0};
    int used = 0;
    for (int group = step / 2; group < groups; group += step, used += GX_LANES) {
        float above[GX_LANES] = {0}, slope[GX_LANES] = {0};
        for (int64_t row = group ? ends[group - 1] : 0; row < ends[group]; row++) {
            GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
                float inverse = inverse_scales[row * GX_LANES + lane];
                float t = (level * inverse - means[row * GX_LANES + lane]) * sharpness;
                t += inverse > 0 ? 0.f : 7.f;
                float size = fabsf(t) < 7 ? fabsf(t) : 7, tail = gx_quick_tail(size);
                float density = tail * gx_hornerf(hazard, 4, size), below = 1 - above[lane];
                tail = t < 0 ? 1 - tail : tail;
                slope[lane] = slope[lane] * (1 - tail) + below * density * inverse;
                above[lane] += below * tail;
            }
        }
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
            passing[lane] += above[lane], slopes[lane] += slope[lane];
    }
    out[0] = out[1] = 0;
    for (int lane = 0; lane < GX_LANES; lane++) out[0] += passing[lane], out[1] += slopes[lane];
    out[0] /= used, out[1] *= sharpness / used;
}

#endif
