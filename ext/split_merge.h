/* A particle Gibbs split-merge move for the augmented chain, after Bouchard-Côté, Doucet and Roth
   (2017).

   Two stations are picked without a look at the state. The stations that their functions hit are
   then hit anew: by one function, or by two with one of the picked stations each. Both cases are
   built station by station, as GX_PARTICLES weighted particles: at each, every function is normal
   given its earlier values, and either hits or is drawn below the ceiling. The present state is
   particle 0 of its case and survives all resampling, which makes this conditional sequential Monte
   Carlo. Picking a case by its mean weight, and a particle by its own, then keeps the law. The
   first function's scale is held; the second's is drawn with the particle. */
#ifndef GX_SPLIT_MERGE_H
#define GX_SPLIT_MERGE_H

#include "random.h"
#include "vectors.h"

#define GX_PARTICLES 8
/* A station's row: the two functions of each split particle, the one of each merged particle, and
   whether a split particle's second function hits. Later stations' rows hold conditional means. */
enum { GX_FIRST = 0, GX_SECOND = 8, GX_MERGED = 16, GX_HITS = 24, GX_ROW = 32 };

typedef struct {
    int size, stride, student;
    /* The two picked stations, the others of the `shared` that are hit anew, and then the rest. */
    const int32_t *order;
    int shared;
    /* The semivariogram, and its row from order[0]. */
    const double *variogram, *reach, *ceilings;
    double log_singleton, dof;
    /* The state, in and out. `second` and its scale count if `split`. */
    int split;
    double *first, *second, first_scale, second_scale;
    int32_t *second_hits;
    /* Work space: the Cholesky columns, and the stations' rows. */
    double *columns, *rows;
} gx_pair;

typedef struct {
    double scales[GX_HITS], log_scales[GX_HITS];
    /* Split particles, then merged ones; and the log mean weights already taken out of each. */
    double log_weights[2][GX_PARTICLES], log_totals[2];
} gx_particles;

/* Cholesky columns for order[1:] given order[0], each with its entries in that order. Those of
   earlier stations are 0, and are skipped in whole vectors. */
GX_INLINE void gx_factor_in_order(const gx_pair *pair) {
    const int size = pair->size, stride = pair->stride;
    double *reach = pair->rows;
    for (int i = 0; i < size; i++) reach[i] = pair->reach[pair->order[i]];
    for (int step = 1; step < size; step++) {
        const double *between = pair->variogram + (int64_t)pair->order[step] * stride;
        const double own = reach[step], kept = pair->student ? 1 - own : 1;
        double *column = pair->columns + (int64_t)(step - 1) * stride;
        const int start = step & ~7;
        for (int i = start; i < size; i++)
            column[i] = own + kept * reach[i] - between[pair->order[i]];
        for (int i = size; i < stride; i++) column[i] = 0;
        gx_inline_eliminate(column, pair->columns, step - 1, stride, step, start, stride);
        const double inverse = 1 / sqrt(column[step]);
        GX_SIMD for (int i = start; i < stride; i++) column[i] *= i < step ? 0 : inverse;
    }
}

GX_INLINE double gx_log_ndtr(double t) {
    double scaled = gx_scaled_tail(fabs(t)), power = -.5 * t * t;
    return gx_log(t < 0 ? scaled : 1 - scaled * gx_exp(power)) + (t < 0 ? power : 0);
}

/* Weights that sum to 1; the result is the log of their mean before that. */
GX_INLINE double gx_normalise(const double *log_weights, double *weights) {
    double most = log_weights[0], total = 0;
    for (int p = 1; p < GX_PARTICLES; p++) most = log_weights[p] > most ? log_weights[p] : most;
    GX_SIMD for (int p = 0; p < GX_PARTICLES; p++) weights[p] = gx_exp(log_weights[p] - most);
    for (int p = 0; p < GX_PARTICLES; p++) total += weights[p];
    GX_SIMD for (int p = 0; p < GX_PARTICLES; p++) weights[p] /= total;
    return most + log(total / GX_PARTICLES);
}

GX_INLINE int gx_pick_particle(const double *weights, gx_random *random) {
    double left = gx_uniform(random);
    int picked = 0;
    for (int p = 0; p < GX_PARTICLES - 1; p++) picked += (left -= weights[p]) > 0;
    return picked;
}

GX_INLINE void gx_descend(double *lanes, const int *parents) {
    double old[GX_PARTICLES];
    memcpy(old, lanes, sizeof old);
    GX_UNROLL for (int p = 0; p < GX_PARTICLES; p++) lanes[p] = old[parents[p]];
}

/* Multinomial resampling of one case, once its particles are worth under half their number. */
GX_INLINE void gx_resample(
    const gx_pair *pair, gx_particles *particles, int merged, gx_random *random
) {
    double weights[GX_PARTICLES], squares = 0;
    const double log_mean = gx_normalise(particles->log_weights[merged], weights);
    for (int p = 0; p < GX_PARTICLES; p++) squares += weights[p] * weights[p];
    if (squares * GX_PARTICLES < 2) return;
    int parents[GX_PARTICLES];
    for (int p = 0; p < GX_PARTICLES; p++) parents[p] = gx_pick_particle(weights, random);
    if (merged != pair->split) parents[0] = 0;
    particles->log_totals[merged] += log_mean;
    memset(particles->log_weights[merged], 0, sizeof weights);
    for (double *row = pair->rows; row < pair->rows + pair->size * GX_ROW; row += GX_ROW) {
        gx_descend(row + (merged ? GX_MERGED : GX_FIRST), parents);
        if (!merged) gx_descend(row + GX_SECOND, parents), gx_descend(row + GX_HITS, parents);
    }
    if (merged) return;
    gx_descend(particles->scales + GX_SECOND, parents);
    gx_descend(particles->log_scales + GX_SECOND, parents);
}

/* The first picked station. The second function is drawn below it, from the other picked one. */
GX_INLINE void gx_start_particles(const gx_pair *pair, gx_particles *particles, gx_random *random) {
    const int station = pair->order[0], other = pair->order[1];
    const double ceiling = pair->ceilings[station], level = pair->ceilings[other];
    const double mean = level - (pair->student ? level : 1) * pair->reach[other];
    double *row = pair->rows;
    memset(particles, 0, sizeof *particles);
    for (int lane = 0; lane < GX_HITS; lane++)
        row[lane] = ceiling, particles->scales[lane] = pair->first_scale;
    for (int p = 0; p < GX_PARTICLES; p++) {
        const int present = p == 0 && pair->split;
        double scale = pair->student ? level / gx_chi(random, pair->dof + 1) : 1;
        if (present) scale = pair->second_scale;
        const double spread = scale * pair->columns[1], room = (ceiling - mean) / spread;
        row[GX_SECOND + p] =
            present ? pair->second[station] : ceiling - spread * gx_gap_below(random, room);
        row[GX_HITS + p] = 0;
        particles->scales[GX_SECOND + p] = scale;
        particles->log_weights[0][p] = pair->log_singleton + gx_log_ndtr(room);
    }
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++)
        particles->log_scales[lane] = gx_log(particles->scales[lane]);
    for (int later = 1; later < pair->size; later++) {
        const double g = pair->reach[pair->order[later]];
        GX_SIMD for (int lane = 0; lane < GX_HITS; lane++)
            row[later * GX_ROW + lane] = row[lane] - (pair->student ? row[lane] : 1) * g;
    }
}

/* Weigh the particles at a station, and say which functions hit it. */
GX_INLINE void gx_weigh(
    const gx_pair *pair, gx_particles *particles, int step, const double *room, double root,
    int *hit, gx_random *random
) {
    double below[GX_HITS], density[GX_HITS], chance[GX_PARTICLES];
    double *split = particles->log_weights[0], *merged = particles->log_weights[1];
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++) below[lane] = gx_log_ndtr(room[lane]);
    if (step >= pair->shared) {
        GX_SIMD for (int p = 0; p < GX_PARTICLES; p++) {
            split[p] += below[p] + below[GX_SECOND + p];
            merged[p] += below[GX_MERGED + p];
        }
        memset(hit, 0, GX_HITS * sizeof *hit);
        return;
    }
    const double constant = log(root) + 0.9189385332046727;
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++)
        density[lane] = -.5 * room[lane] * room[lane] - particles->log_scales[lane] - constant;
    /* The second function begins at the second picked station, so it hits there. */
    const int64_t begins = step == 1;
    GX_SIMD for (int p = 0; p < GX_PARTICLES; p++) {
        const double first = density[p] + below[GX_SECOND + p];
        const double second = density[GX_SECOND + p] + below[p];
        const double lesser = gx_exp(-fabs(first - second));
        const double either = (first > second ? first : second) + gx_log(1 + lesser);
        chance[p] = begins ? 1 : (first > second ? lesser : 1) / (1 + lesser);
        split[p] += begins ? below[p] : either;
        merged[p] += density[GX_MERGED + p];
    }
    for (int p = 0; p < GX_PARTICLES; p++) {
        int second = gx_uniform(random) < chance[p];
        if (p == 0 && pair->split) second = pair->second_hits[pair->order[step]];
        hit[p] = !second, hit[GX_SECOND + p] = second, hit[GX_MERGED + p] = 1;
    }
}

/* How far below the ceiling each function falls, in standard deviations. Most free draws fit, so
   all get one first, with no branch to mispredict; the others are drawn anew from the cut law. */
GX_INLINE void gx_draw_gaps(const double *room, const int *hit, double *gaps, gx_random *random) {
    int misfits[GX_HITS], count = 0;
    if (random->used > GX_BUFFER - GX_HITS) gx_refill(random);
    const float *normals = random->normals + random->used;
    random->used += GX_HITS;
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++) gaps[lane] = room[lane] - normals[lane];
    for (int lane = 0; lane < GX_HITS; lane++)
        misfits[count] = lane, count += !hit[lane] & !(gaps[lane] > 0);
    for (int i = 0; i < count; i++) gaps[misfits[i]] = gx_gap_below(random, room[misfits[i]]);
}

/* Give every function its value at one more station, and its means at the later ones. */
GX_INLINE void gx_extend(
    const gx_pair *pair, gx_particles *particles, int step, gx_random *random
) {
    const int station = pair->order[step];
    const double *column = pair->columns + (int64_t)(step - 1) * pair->stride;
    const double ceiling = pair->ceilings[station], root = column[step];
    double *row = pair->rows + step * GX_ROW, room[GX_HITS], values[GX_HITS], news[GX_HITS];
    int hit[GX_HITS];
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++)
        room[lane] = (ceiling - row[lane]) / (particles->scales[lane] * root);
    gx_weigh(pair, particles, step, room, root, hit, random);
    gx_draw_gaps(room, hit, values, random);
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++)
        values[lane] = ceiling - (hit[lane] ? 0 : values[lane]) * particles->scales[lane] * root;
    values[pair->split ? GX_FIRST : GX_MERGED] = pair->first[station];
    if (pair->split) values[GX_SECOND] = pair->second[station];
    GX_SIMD for (int lane = 0; lane < GX_HITS; lane++) {
        news[lane] = (values[lane] - row[lane]) / root;
        row[lane] = values[lane];
    }
    for (int p = 0; p < GX_PARTICLES; p++) row[GX_HITS + p] = hit[GX_SECOND + p];
    for (int later = step + 1; later < pair->size; later++) {
        const double loading = column[later];
        double *means = pair->rows + later * GX_ROW;
        GX_SIMD for (int lane = 0; lane < GX_HITS; lane++) means[lane] += loading * news[lane];
    }
}

GX_DISPATCH static void gx_split_merge(gx_pair *pair, gx_random *random) {
    gx_particles particles;
    double weights[2][GX_PARTICLES], log_totals[2];
    gx_factor_in_order(pair);
    gx_start_particles(pair, &particles, random);
    for (int step = 1; step < pair->size; step++) {
        /* Weights change little in one step, and any fixed schedule keeps the law. */
        const int due = step % 2 == 0;
        if (due) gx_resample(pair, &particles, 0, random);
        if (due && step > pair->shared) gx_resample(pair, &particles, 1, random);
        gx_extend(pair, &particles, step, random);
    }
    for (int merged = 0; merged < 2; merged++)
        log_totals[merged] = particles.log_totals[merged]
            + gx_normalise(particles.log_weights[merged], weights[merged]);
    const double odds = exp(log_totals[1] - log_totals[0]);
    /* Overflow in a hopeless case must leave the state alone. */
    if (odds != odds) return;
    pair->split = gx_uniform(random) * (1 + odds) < 1;
    const int p = gx_pick_particle(weights[!pair->split], random);
    pair->second_scale = particles.scales[GX_SECOND + p];
    for (int step = 0; step < pair->size; step++) {
        const double *row = pair->rows + step * GX_ROW + p;
        const int station = pair->order[step];
        pair->first[station] = row[pair->split ? GX_FIRST : GX_MERGED];
        pair->second[station] = row[GX_SECOND];
        pair->second_hits[station] = pair->split && row[GX_HITS];
    }
}

#endif
