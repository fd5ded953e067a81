/* Random numbers for kernels: xoshiro generators (Blackman and Vigna 2021), seeded from NumPy. */
#ifndef GX_RANDOM_H
#define GX_RANDOM_H

#include "simd.h"

#define GX_STREAMS 16
#define GX_BUFFER 256

typedef struct {
    uint64_t scalar[4];
    uint32_t lanes[4][GX_STREAMS];
    float normals[GX_BUFFER];
    int used;
} gx_random;

GX_INLINE uint64_t gx_splitmix(uint64_t *state) {
    uint64_t z = (*state += 0x9e3779b97f4a7c15);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

static inline void gx_seed(gx_random *random, uint64_t seed) {
    for (int word = 0; word < 4; word++) {
        random->scalar[word] = gx_splitmix(&seed);
        for (int lane = 0; lane < GX_STREAMS; lane++)
            random->lanes[word][lane] = (uint32_t)gx_splitmix(&seed);
    }
    random->used = GX_BUFFER;
}

/* Uniform on the open interval (0, 1). */
GX_INLINE double gx_uniform(gx_random *random) {
    uint64_t *s = random->scalar, sum = s[0] + s[3], carry = s[1] << 17;
    uint64_t result = ((sum << 23) | (sum >> 41)) + s[0];
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3], s[2] ^= carry;
    s[3] = (s[3] << 45) | (s[3] >> 19);
    return ((double)(int64_t)(result >> 12) + .5) * 0x1p-52;
}

GX_INLINE double gx_exponential(gx_random *random) { return -log(gx_uniform(random)); }

GX_DISPATCH static void gx_fill_exponentials(gx_random *random, double *out, int count) {
    for (int i = 0; i < count; i++) out[i] = gx_uniform(random);
    GX_SIMD for (int i = 0; i < count; i++) out[i] = -gx_log(out[i]);
}

GX_INLINE uint32_t gx_lane_bits(uint32_t s[4][GX_STREAMS], int i) {
    uint32_t sum = s[0][i] + s[3][i], carry = s[1][i] << 9;
    uint32_t result = ((sum << 7) | (sum >> 25)) + s[0][i];
    s[2][i] ^= s[0][i], s[3][i] ^= s[1][i], s[1][i] ^= s[2][i], s[0][i] ^= s[3][i];
    s[2][i] ^= carry;
    s[3][i] = (s[3][i] << 11) | (s[3][i] >> 21);
    return result;
}

/* Box-Muller normals in single precision; count is rounded up to 2 * GX_STREAMS. */
GX_DISPATCH static void gx_fill_normals(gx_random *random, float *out, int64_t count) {
    static const float sine[] = {
        -1.f / 39916800, 1.f / 362880, -1.f / 5040, 1.f / 120, -1.f / 6, 1};
    static const float cosine[] = {
        1.f / 479001600, -1.f / 3628800, 1.f / 40320, -1.f / 720, 1.f / 24, -.5f, 1};
    uint32_t state[4][GX_STREAMS];
    memcpy(state, random->lanes, sizeof state);
    for (int64_t start = 0; start < count; start += 2 * GX_STREAMS) {
        GX_SIMD for (int i = 0; i < GX_STREAMS; i++) {
            uint32_t first = gx_lane_bits(state, i), second = gx_lane_bits(state, i);
            float uniform = ((float)(int32_t)(first >> 1) + .5f) * 0x1p-31f;
            float radius = sqrtf(-2 * gx_logf(uniform));
            /* A half turn, and one more bit for the other half. */
            float angle = (float)(int32_t)second * (float)(0x1p-32 * 3.14159265358979);
            radius = first & 1 ? radius : -radius;
            out[start + i] = radius * angle * gx_hornerf(sine, 6, angle * angle);
            out[start + GX_STREAMS + i] = radius * gx_hornerf(cosine, 7, angle * angle);
        }
    }
    memcpy(random->lanes, state, sizeof state);
}

GX_INLINE void gx_refill(gx_random *random) {
    gx_fill_normals(random, random->normals, GX_BUFFER);
    random->used = 0;
}

GX_INLINE double gx_normal(gx_random *random) {
    if (random->used == GX_BUFFER) gx_refill(random);
    return random->normals[random->used++];
}

/* The same numbers as `count` calls of gx_normal. */
GX_DISPATCH static void gx_double_normals(gx_random *random, double *out, int count) {
    while (count) {
        *out++ = gx_normal(random), count--;
        const int ready = count < GX_BUFFER - random->used ? count : GX_BUFFER - random->used;
        const float *normals = random->normals + random->used;
        GX_SIMD for (int i = 0; i < ready; i++) out[i] = normals[i];
        out += ready, count -= ready, random->used += ready;
    }
}

/* Each try of the rejection loops below succeeds with probability over 1/2, so this cap matters
   only when an argument is NaN. */
#define GX_TRIES 1000

/* Chi with dof > 0 degrees of freedom (Marsaglia and Tsang 2000). */
static inline double gx_chi(gx_random *random, double dof) {
    double shape = .5 * dof, boost = 1;
    if (shape < 1) boost = pow(gx_uniform(random), 1 / shape++);
    double d = shape - 1. / 3, c = 1 / sqrt(9 * d);
    for (int attempt = 0; attempt < GX_TRIES; attempt++) {
        double z = gx_normal(random), v = 1 + c * z, u = gx_uniform(random);
        v = v * v * v;
        if (v > 0 && (u < 1 - .0331 * z * z * z * z || log(u) < .5 * z * z + d * (1 - v + log(v))))
            return sqrt(2 * d * v * boost);
    }
    return NAN;
}

/* How far below `bound` a standard normal falls, given that it does (Robert 1995). */
static inline double gx_gap_below(gx_random *random, double bound) {
    for (int attempt = 0; attempt < GX_TRIES; attempt++) {
        if (bound > 0) {
            double gap = bound - gx_normal(random);
            if (gap > 0) return gap;
        } else {
            double rate = .5 * (sqrt(bound * bound + 4) - bound);
            double gap = gx_exponential(random) / rate, miss = gap - 1 / rate;
            if (2 * gx_exponential(random) > miss * miss) return gap;
        }
    }
    return NAN;
}

#endif
