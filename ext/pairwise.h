/* The log density of (log z1, log z2) at two sites, with its derivatives, a year at a time.

   Call the site with the smaller z "low" and the other "high", and let d = log(z_high / z_low).
   For both kinds of spectral function the exponent measure is A + B, with A = F(w) / z_low and
   B = F(v) / z_high for the normal or Student CDF F, and the density is exp(-A - B) (A B + C),
   where C = f(v) h / z_high is the derivative of A in d. Always w >= 0, but v falls without
   limit as the two values part; f(v) then underflows, so it is kept as a logarithm. */
#ifndef GX_PAIRWISE_H
#define GX_PAIRWISE_H

#include "simd.h"

#define GX_MILLS_TERMS 24

/* A station's years; `slope` gathers the derivative in log z. Absent years have log z = 0. */
typedef struct {
    const double *log_z, *inverse_z, *present;
    double *slope;
} gx_station;

/* Student's law with n = dof + 1. Its Mills ratio F(-x) / f(x) is m(y) (1 + x^2/n) / (x + centre)
   for a polynomial m in y = (x - centre) / (x + centre). `_by_dof` marks a derivative. */
typedef struct {
    double dof, centre, log_constant, log_constant_by_dof;
    double mills[GX_MILLS_TERMS], mills_by_dof[GX_MILLS_TERMS];
} gx_student;

typedef struct {
    double log_density, by_low, by_high;
    /* A parameter's score is the sum of these times its derivatives of w, v and log(f(v) h). */
    double by_w, by_v, by_log_c;
} gx_pair;

/* `kappa` is f(w) z_high / (f(v) z_low); `by_d` is the derivative of log(f(v) h) in d. */
GX_INLINE gx_pair gx_pair_density(double log_high, double inverse_low, double inverse_high,
                                  double v, double log_f, double kappa, double h, double by_d,
                                  double mills_w, double mills_v) {
    double f = gx_exp(log_f), unit = inverse_high * f;
    /* Where v < 0, the factor f(v) is taken out of A B + C. */
    double scaled_f = v < 0 ? 1 : f, scaled_cdf = v < 0 ? mills_v : 1 - f * mills_v;
    double a = inverse_low - unit * kappa * mills_w;
    double b = (v < 0 ? unit : inverse_high) * scaled_cdf;
    double sum = a * scaled_cdf + scaled_f * h, inverse_sum = 1 / sum;
    double one_storm = scaled_f * h * inverse_sum, exchange = one_storm * (b - a + by_d);
    gx_pair pair = {
        gx_log(sum) + (v < 0 ? log_f : 0) - log_high - a - b,
        a - 1 + one_storm - exchange,
        b - 1 + exchange,
        unit * kappa * (scaled_cdf * inverse_sum - 1),
        a * scaled_f * inverse_sum - unit,
        one_storm};
    return pair;
}

/* Both loops add to `loglik` and the stations' slopes, and overwrite `by_g`, the derivative in
   the pair's semivariogram g. */
GX_DISPATCH static void gx_gaussian_years(gx_station one, gx_station two, int start, int stop,
                                          double g, double weight, double *loglik, double *by_g) {
    const double root_two_pi = 2.5066282746310002, log_root_two_pi = 0.9189385332046727;
    const double spread = sqrt(2 * g), h = 1 / spread;
    GX_SIMD for (int t = start; t < stop; t++) {
        double u1 = one.log_z[t], u2 = two.log_z[t], e1 = one.inverse_z[t], e2 = two.inverse_z[t];
        double w = spread / 2 + fabs(u2 - u1) * h, v = spread - w;
        gx_pair pair = gx_pair_density(
            u1 < u2 ? u2 : u1, u1 < u2 ? e1 : e2, u1 < u2 ? e2 : e1, v,
            -v * v / 2 - log_root_two_pi, 1, h, v * h, root_two_pi * gx_scaled_tail(w),
            root_two_pi * gx_scaled_tail(fabs(v)));
        double share = weight * one.present[t] * two.present[t];
        loglik[t] += share * pair.log_density;
        one.slope[t] += share * (u1 < u2 ? pair.by_low : pair.by_high);
        two.slope[t] += share * (u1 < u2 ? pair.by_high : pair.by_low);
        by_g[t] = share * h * h * (pair.by_w * v + pair.by_v * w - pair.by_log_c * (v * w + 1));
    }
}

/* The Mills ratio at x >= 0, and the derivative of F(-x) in dof over f(x). q = 1 + x^2/n. */
typedef struct { double ratio, by_dof; } gx_mills;

GX_INLINE gx_mills gx_student_mills(const gx_student *law, double x, double q, double log_q) {
    double inverse = 1 / (x + law->centre), y = (x - law->centre) * inverse;
    double m = gx_horner(law->mills, GX_MILLS_TERMS, y);
    double m_by_dof = gx_horner(law->mills_by_dof, GX_MILLS_TERMS, y);
    double rest = q * (law->log_constant_by_dof - log_q / 2)
                  + (q - 1) * law->dof / (2 * law->dof + 2);
    gx_mills mills = {m * q * inverse, (m_by_dof * q + m * rest) * inverse};
    return mills;
}

GX_DISPATCH static void gx_student_years(gx_station one, gx_station two, int start, int stop,
                                         double g, double weight, const gx_student *student,
                                         double *loglik, double *by_g, double *by_dof) {
    const gx_student law = *student;
    const double n = law.dof + 1, per_n = 1 / n, per_dof = 1 / law.dof;
    const double b = sqrt(n / (g * (2 - g))), log_b_by_g = (g - 1) / (g * (2 - g));
    GX_SIMD for (int t = start; t < stop; t++) {
        double u1 = one.log_z[t], u2 = two.log_z[t], e1 = one.inverse_z[t], e2 = two.inverse_z[t];
        double log_r = fabs(u2 - u1) * per_dof, r = gx_exp(log_r), s = 1 / r;
        double w = b * (r - 1 + g), v = b * (s - 1 + g);
        double q = 1 + v * v * per_n, log_q = gx_log(q), per_q = 1 / q;
        double log_f_by_v = -(1 + per_n) * v * per_q, h = b * s * per_dof;
        gx_mills at_w = gx_student_mills(&law, w, q * r * r, log_q + 2 * log_r);
        gx_mills at_v = gx_student_mills(&law, fabs(v), q, log_q);
        gx_pair pair = gx_pair_density(
            u1 < u2 ? u2 : u1, u1 < u2 ? e1 : e2, u1 < u2 ? e2 : e1, v,
            law.log_constant - (n + 1) / 2 * log_q, s * s, h, -log_f_by_v * h - per_dof,
            at_w.ratio, at_v.ratio);
        double share = weight * one.present[t] * two.present[t];
        loglik[t] += share * pair.log_density;
        one.slope[t] += share * (u1 < u2 ? pair.by_low : pair.by_high);
        two.slope[t] += share * (u1 < u2 ? pair.by_high : pair.by_low);

        double w_by_g = w * log_b_by_g + b, v_by_g = v * log_b_by_g + b;
        by_g[t] = share * (pair.by_w * w_by_g + pair.by_v * v_by_g
                           + pair.by_log_c * (log_f_by_v * v_by_g + log_b_by_g));

        double w_by_dof = w * per_n / 2 - b * r * log_r * per_dof;
        double v_by_dof = v * per_n / 2 + h * log_r;
        double log_c_by_dof = log_f_by_v * v_by_dof + law.log_constant_by_dof - log_q / 2
                              + ((1 + per_n) * (1 - per_q) + per_n) / 2 + (log_r - 1) * per_dof;
        by_dof[t] += share * (pair.by_w * (w_by_dof - at_w.by_dof)
                              + pair.by_v * (v_by_dof + (v < 0 ? at_v.by_dof : -at_v.by_dof))
                              + pair.by_log_c * log_c_by_dof);
    }
}

/* The chain rule: row k of `scores`, each of `years` values, gains jacobian[k] * by_g. */
GX_DISPATCH static void gx_add_scores(const double *by_g, int start, int stop,
                                      const double *jacobian, int rows, int years, double *scores) {
    for (int k = 0; k < rows; k++) {
        double factor = jacobian[k], *row = scores + (size_t)k * years;
        GX_SIMD for (int t = start; t < stop; t++) row[t] += factor * by_g[t];
    }
}

#endif
