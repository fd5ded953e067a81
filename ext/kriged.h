/* The vector loops of maps with kriged margins. */
#ifndef GX_KRIGED_H
#define GX_KRIGED_H

#include "simd.h"

/* out[j] = sill exp(-d) at the distance d from `site` to each of n others, plus `nugget` at 0.
   `others` holds three rows of coordinates. */
GX_DISPATCH static void gx_exponential_row(
    const double *site, const double *others, int n, double sill, double nugget, double *out
) {
    const double x = site[0], y = site[1], z = site[2];
    GX_SIMD for (int j = 0; j < n; j++) {
        double dx = others[j] - x, dy = others[n + j] - y, dz = others[2 * n + j] - z;
        double distance = sqrt(dx * dx + dy * dy + dz * dz);
        out[j] = sill * gx_exp(-distance) + (distance == 0 ? nugget : 0);
    }
}

/* For each of n normal laws: the chance above its level, and its density times sqrt(2 pi). */
GX_DISPATCH static void gx_normal_tails(
    const double *centres, const double *deviations, int n, double level,
    double *tails, double *densities
) {
    GX_SIMD for (int k = 0; k < n; k++) {
        double inverse = 1 / deviations[k], score = (centres[k] - level) * inverse;
        double size = fabs(score) > 40 ? 40 : fabs(score), bell = gx_exp(-.5 * size * size);
        double tail = gx_scaled_tail(size) * bell;
        tails[k] = score < 0 ? tail : 1 - tail;
        densities[k] = bell * inverse;
    }
}

#endif
