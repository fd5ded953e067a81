/* The vector loops of the augmented sampler. Rows of stations are padded to a multiple of 8. */
#ifndef GX_AUGMENTED_H
#define GX_AUGMENTED_H

#include "random.h"
#include "vectors.h"

/* Each function's product with a kriging row; `functions` has room for a multiple of 4. */
GX_INLINE void gx_means(
    const double *functions, int count, int stride, const double *kriging, double *means
) {
    for (int j = 0; j < count; j += 4) {
        const double *f = functions + (int64_t)j * stride;
        double sums[4][8] = {{0}};
        for (int i = 0; i < stride; i += 8) {
            GX_UNROLL for (int row = 0; row < 4; row++)
                GX_SIMD for (int q = 0; q < 8; q++)
                    sums[row][q] += f[row * stride + i + q] * kriging[i + q];
        }
        GX_UNROLL for (int row = 0; row < 4; row++) {
            const double *s = sums[row];
            means[j + row] = ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
        }
    }
}

/* Each function's quadratic form: a kriging row, over its variance, is a row of the precision. */
GX_DISPATCH static void gx_squares(
    const double *functions, int count, int size, int stride, const double *kriging,
    const double *spread, double *means, double *squares
) {
    for (int j = 0; j < count; j++) squares[j] = 0;
    for (int64_t i = 0; i < size; i++) {
        const double precision = 1 / (spread[i] * spread[i]);
        gx_means(functions, count, stride, kriging + i * stride, means);
        for (int64_t j = 0; j < count; j++) {
            const double value = functions[j * stride + i];
            squares[j] += precision * value * (value - means[j]);
        }
    }
}

/* The means of one group of functions at 8 stations: each value loaded serves 8 products. */
GX_INLINE void gx_block_means(
    const double *group, const double *kriging, int64_t stride, double *means
) {
    double sums[8][8];
    GX_UNROLL for (int row = 0; row < 8; row++)
        GX_SIMD for (int q = 0; q < 8; q++) sums[row][q] = 0;
    for (int64_t other = 0; other < stride; other++) {
        GX_UNROLL for (int row = 0; row < 8; row++)
            GX_SIMD for (int q = 0; q < 8; q++)
                sums[row][q] += kriging[other * 8 + row] * group[other * 8 + q];
    }
    GX_UNROLL for (int row = 0; row < 8; row++)
        GX_SIMD for (int q = 0; q < 8; q++) means[row * 8 + q] = sums[row][q];
}

/* Over-relaxation: at each station in turn, mirror each hidden value in its conditional mean.
   That keeps the density, so the functions travel on instead of diffusing. Of those whose image
   would pass the ceiling, one may take the station over, and the old owner then sinks to where
   the joint density is the same. That map is its own inverse, and the number of blocked functions
   is the same after it, so accepting with its Jacobian (Metropolis-Hastings-Green) keeps the law.
   No function loses its last station.
   `lanes` holds the functions as (groups of 8, stations, 8), and `kriging` its rows likewise.
   `work` has room for 16 values of each function. */
GX_DISPATCH static void gx_reflect(
    double *lanes, const double *scales, int32_t *owner, int32_t *members, int count, int size,
    int stride, const double *kriging, const double *ceilings, const double *headroom,
    double *room, double *work, int32_t *blocked, gx_random *random
) {
    for (int64_t i = 0; i < size; i++) {
        const int64_t old = owner[i], start = i & ~7, row = i & 7;
        const double *weights = kriging + start * stride;
        const double ceiling = ceilings[i], head = headroom[i];
        int stopped = 0;
        for (int64_t first = 0; first < count; first += 8) {
            double *group = lanes + first * stride, *means = work + 16 * first;
            double *before = means + 64, mean[8];
            int64_t passes[8];
            if (row == 0) {
                gx_block_means(group, weights, stride, means);
                memcpy(before, group + start * 8, 64 * sizeof(double));
            }
            GX_SIMD for (int q = 0; q < 8; q++) mean[q] = means[row * 8 + q];
            for (int64_t moved = 0; moved < row; moved++) {
                const double weight = weights[(start + moved) * 8 + row];
                GX_SIMD for (int q = 0; q < 8; q++)
                    mean[q] += weight * (group[(start + moved) * 8 + q] - before[moved * 8 + q]);
            }
            GX_SIMD for (int64_t q = 0; q < 8; q++) {
                double gap = head - mean[q];
                double value = group[i * 8 + q], image = 2 * (ceiling - gap) - value;
                int64_t hidden = (first + q != old) & (first + q < count);
                room[first + q] = gap, passes[q] = hidden & (image >= ceiling);
                group[i * 8 + q] = hidden & (image < ceiling) ? image : value;
            }
            GX_UNROLL for (int q = 0; q < 8; q++)
                blocked[stopped] = (int32_t)first + q, stopped += (int)passes[q];
        }
        if (!stopped || members[old] == 1) continue;
        int64_t j = blocked[stopped > 1 ? (int)(stopped * gx_uniform(random)) : 0];
        double *rising = lanes + (j & ~7) * stride + i * 8 + (j & 7);
        double depth = ceiling - room[j] - *rising, ratio = scales[old] / scales[j];
        double energy = (depth * depth - room[j] * room[j]) * ratio * ratio;
        double sunk = sqrt(room[old] * room[old] + energy);
        if (energy > 0 && gx_uniform(random) * sunk < depth * ratio * ratio) {
            lanes[(old & ~7) * stride + i * 8 + (old & 7)] = ceiling - room[old] - sunk;
            *rising = ceiling;
            owner[i] = (int32_t)j;
            members[j]++, members[old]--;
        }
    }
}

/* For each function, its room below station i in standard deviations, given its other values,
   and its density over its CDF there, as odds * exp(result). All three are padded to 8. */
GX_DISPATCH static double gx_hazards(
    const double *functions, const double *scales, int count, int stride, const double *kriging,
    double headroom, double spread, double *room, double *odds
) {
    int padded = (count + 7) & ~7;
    double least = INFINITY;
    gx_means(functions, count, stride, kriging, room);
    for (int j = 0; j < count; j++) {
        room[j] = (headroom - room[j]) / (scales[j] * spread);
        least = room[j] < least ? room[j] : least;
    }
    double shift = least > 0 ? -.5 * least * least : 0;
    GX_SIMD for (int j = 0; j < padded; j++) {
        double t = room[j], scaled = gx_scaled_tail(fabs(t)), power = -.5 * t * t;
        double cdf = t < 0 ? scaled : 1 - scaled * gx_exp(power);
        odds[j] = gx_exp((t < 0 ? 0 : power) - shift) / (cdf * scales[j] * spread);
    }
    return shift - 0.9189385332046727;
}

/* The next Cholesky column, at `pivot`, of the covariance given the anchor's value. Stations with
   open = 0 are fixed already. Returns the pivot's standard deviation. */
GX_DISPATCH static double gx_next_column(
    double *columns, int done, int stride, const double *reach, const double *variogram,
    int pivot, int student, const double *open
) {
    double *column = columns + (int64_t)done * stride;
    double own = reach[pivot], kept = student ? 1 - own : 1;
    GX_SIMD for (int i = 0; i < stride; i++) column[i] = own + kept * reach[i] - variogram[i];
    gx_inline_eliminate(column, columns, done, stride, pivot, 0, stride);
    double root = sqrt(column[pivot]), inverse = 1 / root;
    GX_SIMD for (int i = 0; i < stride; i++) column[i] *= inverse * open[i];
    return root;
}

/* The steps t for which function + t * direction stays below the ceilings. */
GX_DISPATCH static void gx_step_limits(
    const double *function, const double *ceilings, const double *direction, int stride,
    double *lowest, double *highest
) {
    /* Positive doubles order as their bits do, and clang vectorises only integer maxima. */
    int64_t down = (int64_t)gx_bits(1e-300), up = down;
    GX_PRAGMA(omp simd reduction(max : down, up)) for (int i = 0; i < stride; i++) {
        double gap = ceilings[i] - function[i];
        double rate = direction[i] / (gap > 1e-150 ? gap : 1e-150);
        int64_t rising = (int64_t)gx_bits(rate), falling = (int64_t)gx_bits(-rate);
        up = rising > up ? rising : up;
        down = falling > down ? falling : down;
    }
    *lowest = -1 / gx_double((uint64_t)down), *highest = 1 / gx_double((uint64_t)up);
}

#endif
