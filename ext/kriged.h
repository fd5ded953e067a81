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

/* Mixtures of normal laws are held for this many sites at a time, as (laws, sites). */
#define GX_SITES 16

/* Each site's chance above its level, and its density there times sqrt(2 pi). With a `side` of -1
   the laws are mirrored. `sharpness` is 1 / deviation. */
GX_DISPATCH static void gx_mixture_tails(
    const double *centres, const double *sharpness, const double *weights, int laws, double side,
    const double *levels, double *tails, double *densities
) {
    for (int i = 0; i < GX_SITES; i++) tails[i] = densities[i] = 0;
    for (int k = 0; k < laws; k++, centres += GX_SITES, sharpness += GX_SITES) {
        GX_SIMD for (int i = 0; i < GX_SITES; i++) {
            double score = (side * centres[i] - levels[i]) * sharpness[i];
            /* Further out the terms would be slow subnormal numbers. */
            double size = fabs(score) > 35 ? 35 : fabs(score), bell = gx_exp(-.5 * size * size);
            double tail = gx_scaled_tail(size) * bell;
            tails[i] += weights[k] * (score < 0 ? tail : 1 - tail);
            densities[i] += weights[k] * bell * sharpness[i];
        }
    }
}

/* A Newton step from a score that is right to this leaves an error of about its square. */
#define GX_SCORE_TOLERANCE 3e-3

/* One step towards the levels whose normal score is `wanted`, kept within a bracket. A site that
   is no longer `active` stays as it is. Returns whether any is still active. */
GX_DISPATCH static int gx_step_levels(
    double wanted, const double *tails, const double *densities, double *levels, double *low,
    double *high, int64_t *active
) {
    int64_t any = 0;
    GX_SIMD_REDUCE(| : any) for (int i = 0; i < GX_SITES; i++) {
        const double tail = tails[i] < 1e-300 ? 1e-300 : tails[i] > 1 - 1e-16 ? 1 - 1e-16 : tails[i];
        const double score = -gx_ndtri(tail), here = levels[i];
        low[i] = score < wanted ? here : low[i];
        high[i] = score < wanted ? high[i] : here;
        const double moved = here + (wanted - score) * gx_exp(-.5 * score * score) / densities[i];
        const int64_t inside = (low[i] <= moved) & (moved <= high[i]);
        levels[i] = !active[i] ? here : inside ? moved : (low[i] + high[i]) / 2;
        active[i] &= !(inside & (fabs(wanted - score) < GX_SCORE_TOLERANCE));
        any |= active[i];
    }
    return any != 0;
}

#endif
