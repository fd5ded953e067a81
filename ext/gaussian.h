/* The vector loops of the nearest-neighbour generator. */
#ifndef GX_GAUSSIAN_H
#define GX_GAUSSIAN_H

#include "simd.h"

/* Nearest-neighbour fields are made side by side: a site's values fill one cache line. */
#define GX_LANES 16

/* Turn the normals of sites start..stop into field values. */
GX_DISPATCH static void gx_propagate(
    float *lanes, int64_t start, int64_t stop, const int32_t *parents, const float *weights,
    const int64_t *offsets, const float *spread
) {
    for (int64_t site = start; site < stop; site++) {
        const int32_t *from = parents + offsets[site];
        const float *weight = weights + offsets[site];
        const int64_t width = offsets[site + 1] - offsets[site];
        float *own = lanes + site * GX_LANES, sums[4][GX_LANES];
        GX_VECTOR for (int lane = 0; lane < GX_LANES; lane++) {
            sums[0][lane] = spread[site] * own[lane];
            sums[1][lane] = sums[2][lane] = sums[3][lane] = 0;
        }
        for (int j = 0; j < width; j += 4) {
            GX_UNROLL for (int part = 0; part < 4; part++) {
                const float *parent = lanes + (int64_t)from[j + part] * GX_LANES;
                GX_VECTOR for (int lane = 0; lane < GX_LANES; lane++)
                    sums[part][lane] += weight[j + part] * parent[lane];
            }
        }
        GX_VECTOR for (int lane = 0; lane < GX_LANES; lane++)
            own[lane] = (sums[0][lane] + sums[1][lane]) + (sums[2][lane] + sums[3][lane]);
    }
}

/* The transpose: carry contrasts back to the normals, and sum their squares there. */
GX_DISPATCH static void gx_contrast_variances(
    float *lanes, int64_t size, const int32_t *parents, const float *weights,
    const int64_t *offsets, const float *spread, double *variances
) {
    for (int64_t site = size - 1; site >= 0; site--) {
        float own[GX_LANES];
        int felt = 0;
        GX_SIMD_REDUCE(| : felt) for (int lane = 0; lane < GX_LANES; lane++) {
            /* Smaller shares add nothing, and would become slow subnormal numbers. */
            const float share = lanes[site * GX_LANES + lane];
            own[lane] = fabsf(share) > 1e-12f ? share : 0;
            felt |= own[lane] != 0;
        }
        if (!felt) continue;
        GX_VECTOR for (int lane = 0; lane < GX_LANES; lane++)
            variances[lane] += (double)(own[lane] * spread[site]) * (own[lane] * spread[site]);
        for (int64_t j = offsets[site]; j < offsets[site + 1]; j++) {
            float *parent = lanes + (int64_t)parents[j] * GX_LANES;
            const float weight = weights[j];
            GX_VECTOR for (int lane = 0; lane < GX_LANES; lane++)
                parent[lane] += weight * own[lane];
        }
    }
}

#endif
