/* The small Cholesky factor of a Gaussian field at a site's probes, given its value at the site. */
#ifndef GX_LOCAL_FACTOR_H
#define GX_LOCAL_FACTOR_H

#include "variogram.h"

#define GX_MOST_PROBES 128
/* A probe with less of its standard deviation left is passed over: kriging on it would magnify
   single-precision rounding. */
#define GX_LEAST_SPREAD 1e-3

/* A packed local factor has its rows in blocks. A block holds one vector with the semivariograms to
   the site, and then one for each column of the Cholesky factor up to its diagonal. */
#define GX_BLOCK 8
#define GX_FACTOR_WORK (GX_MOST_PROBES * (GX_MOST_PROBES + GX_BLOCK + 2) / 2)

/* Where the block of row j starts; for whole blocks, the size of j rows. */
GX_INLINE int gx_packed(int j) { return (j & -GX_BLOCK) * ((j & -GX_BLOCK) + GX_BLOCK + 2) / 2; }

GX_INLINE const float *gx_column(const float *packed, int row, int column) {
    return packed + gx_packed(row) + GX_BLOCK * (column + 1);
}

GX_INLINE float gx_reach(const float *packed, int j) { return packed[gx_packed(j) + (j & 7)]; }
GX_INLINE float gx_diagonal(const float *packed, int j) { return gx_column(packed, j, j)[j & 7]; }

/* The covariances, laid out as the packed factor. Probes past `count` repeat the site. */
GX_INLINE void gx_local_covariance(
    const gx_table *table, const double *sites, int64_t stride, int64_t site,
    const int32_t *probes, int count, int width, double *work
) {
    double near[3][GX_MOST_PROBES + 1], *out = work;
    for (int j = 0; j <= width; j++) {
        const int64_t at = j == 0 || j > count ? site : probes[j - 1];
        for (int axis = 0; axis < 3; axis++) near[axis][j] = sites[axis * stride + at];
    }
    for (int row = 1; row <= width; row += GX_BLOCK) {
        for (int c = 0; c < row + GX_BLOCK; c++, out += GX_BLOCK) {
            GX_VECTOR for (int i = 0; i < GX_BLOCK; i++) {
                double dx = near[0][row + i] - near[0][c], dy = near[1][row + i] - near[1][c];
                double dz = near[2][row + i] - near[2][c];
                out[i] = dx * dx + dy * dy + dz * dz;
            }
        }
    }
    gx_look_up(table, work, gx_packed(width));
    for (int row = 0; row < width; row += GX_BLOCK) {
        const double *reach = out = work + gx_packed(row);
        for (int c = 0; c < row + GX_BLOCK; c++) {
            const double own = work[gx_packed(c) + (c & 7)], kept = table->student ? 1 - own : 1;
            out += GX_BLOCK;
            GX_VECTOR for (int i = 0; i < GX_BLOCK; i++) out[i] = own + kept * reach[i] - out[i];
        }
    }
}

/* Cholesky's method for the square at this row and column, in place. A square on the diagonal sets
   the `inverses` of its pivots, and those below it use them. */
GX_INLINE void gx_factorise_square(double *work, int row, int column, double *inverses) {
    const double *reach = work + gx_packed(row), *pivots = work + gx_packed(column) + GX_BLOCK;
    double *rows = work + gx_packed(row) + GX_BLOCK, left[GX_BLOCK][GX_BLOCK];
    memcpy(left, rows + column * GX_BLOCK, sizeof left);
    for (int c = 0; c < column * GX_BLOCK; c += GX_BLOCK) {
        GX_UNROLL for (int j = 0; j < GX_BLOCK; j++)
            GX_VECTOR for (int i = 0; i < GX_BLOCK; i++) left[j][i] -= pivots[c + j] * rows[c + i];
    }
    GX_UNROLL for (int j = 0; j < GX_BLOCK; j++) {
        const int at = (column + j) * GX_BLOCK, above = row == column ? j : 0;
        if (row == column) {
            const double least = GX_LEAST_SPREAD * GX_LEAST_SPREAD * reach[j] + 1e-12;
            inverses[j] = left[j][j] > least ? 1 / sqrt(left[j][j]) : 0;
        }
        const double inverse = inverses[j];
        GX_VECTOR for (int64_t i = 0; i < GX_BLOCK; i++)
            rows[at + i] = i < above ? 0 : left[j][i] * inverse;
        GX_UNROLL for (int later = j + 1; later < GX_BLOCK; later++) {
            const double pivot = pivots[at + later];
            GX_VECTOR for (int i = 0; i < GX_BLOCK; i++) left[later][i] -= pivot * rows[at + i];
        }
    }
}

/* Factorise the covariance at a site's first `count` probes. A probe that is passed over gets a
   zero column. `work` holds GX_FACTOR_WORK doubles. */
GX_DISPATCH static void gx_local_factor(
    const gx_table *table, const double *sites, int64_t stride, int64_t site,
    const int32_t *probes, int count, double *work, float *packed
) {
    const int width = (count + GX_BLOCK - 1) & -GX_BLOCK;
    double inverses[GX_BLOCK] = {0};
    gx_local_covariance(table, sites, stride, site, probes, count, width, work);
    for (int column = 0; column < width; column += GX_BLOCK)
        for (int row = column; row < width; row += GX_BLOCK)
            gx_factorise_square(work, row, column, inverses);
    GX_SIMD for (int i = 0; i < gx_packed(width); i++) packed[i] = (float)work[i];
}

/* Solve L x = vector in place, for a packed local factor L. `vector` has room for whole blocks. */
GX_DISPATCH static void gx_whiten(const float *packed, int count, double *vector) {
    for (int j = count; j % GX_BLOCK; j++) vector[j] = 0;
    for (int row = 0; row < count; row += GX_BLOCK) {
        const float *block = gx_column(packed, row, 0);
        double even[GX_BLOCK] = {0}, odd[GX_BLOCK] = {0}, left[GX_BLOCK];
        for (int c = 0; c < row; c += 2, block += 2 * GX_BLOCK) {
            GX_VECTOR for (int i = 0; i < GX_BLOCK; i++) {
                even[i] += vector[c] * block[i];
                odd[i] += vector[c + 1] * block[GX_BLOCK + i];
            }
        }
        GX_VECTOR for (int i = 0; i < GX_BLOCK; i++) left[i] = vector[row + i] - (even[i] + odd[i]);
        GX_UNROLL for (int j = 0; j < GX_BLOCK; j++) {
            const float *column = block + j * GX_BLOCK;
            vector[row + j] = left[j] * (column[j] > 0 ? 1. / column[j] : 0);
            GX_UNROLL for (int i = j + 1; i < GX_BLOCK; i++) left[i] -= vector[row + j] * column[i];
        }
    }
}

/* Solve L' x = vector in place. */
GX_DISPATCH static void gx_unwhiten(const float *packed, int count, double *vector) {
    for (int j = count; j % GX_BLOCK; j++) vector[j] = 0;
    for (int row = (count - 1) & -GX_BLOCK; row >= 0; row -= GX_BLOCK) {
        double left[GX_BLOCK];
        for (int j = 0; j < GX_BLOCK; j++) {
            double terms[GX_BLOCK] = {0};
            for (int later = row + GX_BLOCK; later < count; later += GX_BLOCK) {
                const float *column = gx_column(packed, later, row + j);
                GX_VECTOR for (int i = 0; i < GX_BLOCK; i++)
                    terms[i] += column[i] * vector[later + i];
            }
            left[j] = vector[row + j] - ((terms[0] + terms[1]) + (terms[2] + terms[3]))
                - ((terms[4] + terms[5]) + (terms[6] + terms[7]));
        }
        const float *block = gx_column(packed, row, row);
        GX_UNROLL for (int j = GX_BLOCK - 1; j >= 0; j--) {
            const float diagonal = block[j * GX_BLOCK + j];
            vector[row + j] = left[j] * (diagonal > 0 ? 1. / diagonal : 0);
            for (int c = 0; c < j; c++) left[c] -= vector[row + j] * block[c * GX_BLOCK + j];
        }
    }
}

#endif
