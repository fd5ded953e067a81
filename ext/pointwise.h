/* The vector loops of the pointwise formula. Monte Carlo draws lie along the lanes. */
#ifndef GX_POINTWISE_H
#define GX_POINTWISE_H

#include "simd.h"

#define GX_LANES 16
/* Pixels handled together, so that each value read from memory is used this often. */
#define GX_PIXELS 16
/* Eight pixels' lanes fit in registers. */
#define GX_EACH_OF_8(pixel, lane) \
    GX_UNROLL for (int64_t pixel = 0; pixel < 8; pixel++) \
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)

/* out[pixel][row][lane] = sum over i of weights[i][pixel] * values[row][i][lane] */
GX_DISPATCH static void gx_kriging_means(
    const float *values, int rows, int stations, const float *weights, float *out
) {
    for (int64_t row = 0; row < rows; row++) {
        const float *value = values + row * stations * GX_LANES;
        for (int first = 0; first < GX_PIXELS; first += 8) {
            float sums[8][GX_LANES];
            GX_EACH_OF_8(pixel, lane) sums[pixel][lane] = 0;
            for (int64_t i = 0; i < stations; i++) {
                GX_PREFETCH(value + (stations + i) * GX_LANES);
                const float *weight = weights + i * GX_PIXELS + first;
                GX_EACH_OF_8(pixel, lane)
                    sums[pixel][lane] += weight[pixel] * value[i * GX_LANES + lane];
            }
            GX_EACH_OF_8(pixel, lane)
                out[((first + pixel) * rows + row) * GX_LANES + lane] = sums[pixel][lane];
        }
    }
}

GX_INLINE void gx_finish_ratios(
    const float *largest, const float *chi, float dof, float log_unit, float *out
) {
    if (dof == 0) {
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) out[lane] = gx_expf(largest[lane]);
        return;
    }
    GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
        float ratio = gx_expf(dof * (gx_logf(largest[lane]) - gx_logf(chi[lane])) + log_unit);
        out[lane] = largest[lane] <= 1e-37f ? 0 : ratio;
    }
}

/* R = max over stations of Y / z for each draw of a function Y that is 1 at each pixel.
   `field` holds W at the stations, and `ratios` enters as W's kriging mean at the pixels.
   Log-Gaussian: log Y = W - W(pixel) - g, and `terms` is g + log z, as (stations, pixels).
   Student: Y^(1/dof) = (W + terms (chi - W(pixel))) / chi, where `terms` is 1 - g; `bound` is
   z^(-1/dof). */
GX_DISPATCH static void gx_ratios(
    const float *field, const float *noise, const float *chi, int rows, int stations,
    const float *terms, const float *bound, const float *spreads, float dof, float log_unit,
    float *ratios
) {
    for (int64_t start = 0; start < (int64_t)rows * GX_LANES; start += GX_LANES) {
        const float *at = field + start * stations;
        for (int64_t first = 0; first < GX_PIXELS; first += 8) {
            float most[8][GX_LANES], own[8][GX_LANES];
            float *out = ratios + first * rows * GX_LANES + start;
            GX_EACH_OF_8(pixel, lane) {
                own[pixel][lane] = (dof > 0 ? chi[start + lane] : 0)
                    - out[pixel * rows * GX_LANES + lane]
                    - spreads[first + pixel] * noise[start + lane];
                most[pixel][lane] = dof > 0 ? 1e-37f : -1e30f;
            }
            for (int64_t i = 0; i < stations && dof == 0; i++)
                GX_EACH_OF_8(pixel, lane) {
                    float value = at[i * GX_LANES + lane] - terms[i * GX_PIXELS + first + pixel];
                    most[pixel][lane] = value > most[pixel][lane] ? value : most[pixel][lane];
                }
            for (int64_t i = 0; i < stations && dof > 0; i++)
                GX_EACH_OF_8(pixel, lane) {
                    float value = terms[i * GX_PIXELS + first + pixel] * own[pixel][lane];
                    value = (value + at[i * GX_LANES + lane]) * bound[i];
                    most[pixel][lane] = value > most[pixel][lane] ? value : most[pixel][lane];
                }
            float largest[8][GX_LANES];
            GX_EACH_OF_8(pixel, lane)
                largest[pixel][lane] = most[pixel][lane] + (dof > 0 ? 0 : own[pixel][lane]);
            for (int64_t pixel = 0; pixel < 8; pixel++)
                gx_finish_ratios(
                    largest[pixel], chi + start, dof, log_unit, out + pixel * rows * GX_LANES);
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

#define GX_ROWS_AT_ONCE 16

/* Each function's `room` and its chance Phi(-room) to pass, as 2^polynomial: a least-squares fit
   that needs no division, and errs by under 1e-5, and relatively by under 0.2%. From 7 on it is 0.
   The loops are short so that the processor can overlap their iterations. */
GX_INLINE void gx_chances(
    const float *means, const float *inverse_scales, int count, float level, float sharpness,
    float *room, float *chances
) {
    static const float log2_tail[] = {
        2.41416053e-05f, -6.40114956e-04f, 7.43708906e-03f, -5.20307527e-02f,
        -4.60026342e-01f, -1.15082208e+00f, -1.00000000e+00f};
    static const float power_of_two[] = {
        9.56051021e-03f, 5.59170392e-02f, 2.40249811e-01f, 6.93121968e-01f, 9.99999191e-01f};
    for (int start = 0; start < count; start += GX_LANES)
        GX_SIMD for (int i = start; i < start + GX_LANES; i++) {
            float t = (level * inverse_scales[i] - means[i]) * sharpness;
            room[i] = inverse_scales[i] > 0 ? t : 7;
        }
    for (int start = 0; start < count; start += GX_LANES)
        GX_SIMD for (int i = start; i < start + GX_LANES; i++)
            chances[i] = gx_hornerf(log2_tail, 7, fabsf(room[i]) < 7 ? fabsf(room[i]) : 7);
    for (int start = 0; start < count; start += GX_LANES)
        GX_SIMD for (int i = start; i < start + GX_LANES; i++) {
            float power = chances[i], shifted = power + 0x1.8p23f;
            float mantissa = gx_hornerf(power_of_two, 5, power - (shifted - 0x1.8p23f));
            uint32_t bits = gx_bitsf(mantissa) + (gx_bitsf(shifted) << 23);
            chances[i] = gx_float(bits & -(uint32_t)(power > -39));
        }
}

/* Take more rows of functions into `above`, the chance that any passes, and into its `slope`. */
GX_INLINE void gx_pass_rows(
    const float *means, const float *inverse_scales, int rows, float level, float sharpness,
    float *above, float *slope
) {
    /* phi / Phi in the tail, roughly: only the steps of a search depend on it. */
    static const float hazard[] = {-7.26964e-03f, 8.21885e-02f, 6.53408e-01f, 7.95870e-01f};
    float room[GX_ROWS_AT_ONCE * GX_LANES], tails[GX_ROWS_AT_ONCE * GX_LANES];
    gx_chances(means, inverse_scales, rows * GX_LANES, level, sharpness, room, tails);
    for (int start = 0; start < rows * GX_LANES; start += GX_LANES) {
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
            float t = room[start + lane], tail = tails[start + lane], below = 1 - above[lane];
            float density = tail * gx_hornerf(hazard, 4, fabsf(t) < 7 ? fabsf(t) : 7);
            tail = t < 0 ? 1 - tail : tail;
            slope[lane] = slope[lane] * (1 - tail) + below * density * inverse_scales[start + lane];
            above[lane] += below * tail;
        }
    }
}

/* The chance that some extremal function passes the level, averaged over the draws, and its
   fall with the level. A group of draws has the rows ends[group - 1]..ends[group]; a function's
   room is (level * inverse_scale - mean) * sharpness. Only every `step`-th group is used.
   An inverse scale of 0 marks padding. */
GX_DISPATCH static void gx_passing(
    const float *means, const float *inverse_scales, const int32_t *ends, int groups, int step,
    float level, float sharpness, double *out
) {
    float passing[GX_LANES] = {0}, slopes[GX_LANES] = {0};
    int used = 0;
    for (int group = step / 2; group < groups; group += step, used += GX_LANES) {
        float above[GX_LANES] = {0}, slope[GX_LANES] = {0};
        for (int64_t row = group ? ends[group - 1] : 0; row < ends[group]; row += GX_ROWS_AT_ONCE) {
            int rows = ends[group] - row < GX_ROWS_AT_ONCE ? ends[group] - row : GX_ROWS_AT_ONCE;
            gx_pass_rows(
                means + row * GX_LANES, inverse_scales + row * GX_LANES, rows, level, sharpness,
                above, slope);
        }
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
            passing[lane] += above[lane], slopes[lane] += slope[lane];
    }
    out[0] = out[1] = 0;
    for (int lane = 0; lane < GX_LANES; lane++) out[0] += passing[lane], out[1] += slopes[lane];
    out[0] /= used, out[1] *= sharpness / used;
}

#endif
