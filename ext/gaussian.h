/* The vector loop of the nearest-neighbour Gaussian generator. */
#ifndef GX_GAUSSIAN_H
#define GX_GAUSSIAN_H

#include "simd.h"

/* Fields are made side by side: a site's values fill one cache line. */
#define GX_LANES 16

/* Turn the normals of sites start..stop into field values, and copy those to the rows of `out`. */
GX_DISPATCH static void gx_propagate(
    float *lanes, int64_t start, int64_t stop, const int32_t *parents, const float *weights,
    int width, const float *spread, float *out, int64_t stride
) {
    for (int64_t site = start; site < stop; site++) {
        const int32_t *from = parents + site * width;
        const float *weight = weights + site * width;
        float *own = lanes + site * GX_LANES, sums[4][GX_LANES];
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
            sums[0][lane] = spread[site] * own[lane];
            sums[1][lane] = sums[2][lane] = sums[3][lane] = 0;
        }
        for (int j = 0; j < width; j += 4) {
            GX_UNROLL for (int part = 0; part < 4; part++) {
                const float *parent = lanes + (int64_t)from[j + part] * GX_LANES;
                GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
                    sums[part][lane] += weight[j + part] * parent[lane];
            }
        }
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
            own[lane] = (sums[0][lane] + sums[1][lane]) + (sums[2][lane] + sums[3][lane]);
    }
    for (int lane = 0; lane < GX_LANES; lane++)
        for (int64_t site = start; site < stop; site++)
            out[lane * stride + site] = lanes[site * GX_LANES + lane];
}

#endif
