# P(X <= upper) for a normal or Student vector: Genz's (1992) separation of variables, with
# variable ordering and Botev's (2017) minimax tilting, on randomly shifted lattices.

from cython.parallel cimport prange
from libc.math cimport INFINITY, NAN, exp, fabs, fmax, fmin, lgamma, log, log1p, sqrt
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from random_numbers cimport gx_splitmix
from vectors cimport gx_add, gx_dot, gx_eliminate, gx_ndtr, gx_scaled_tail

cdef extern from "lattice.h" nogil:
    enum:
        GX_POINTS
        GX_MOST_POINTS
    ctypedef struct gx_batch:
        double uniform[GX_POINTS]
        double radius[GX_POINTS]
    void gx_start_batch(gx_batch *batch, uint32_t first)
    void gx_coordinate(gx_batch *batch, int dimension, uint32_t shift)
    void gx_radius(gx_batch *batch, double dof, double shape, double log_gamma, double shrink)
    void gx_variable(
        gx_batch *batch, const double *row, int i, double bound, double tilt, double *values,
        int last,
    )
    void gx_normalise(gx_batch *batch)
    double gx_log_total(gx_batch *batch)

cdef extern from "lattice_single.h" nogil:
    void gx_single_variables(
        gx_batch *batch, int size, const float *factor, const double *bounds, const double *tilts,
        int first_dimension, const uint32_t *shifts, float *values,
    )

cdef enum:
    SHIFTS = 8
    NEWTON_STEPS = 100

# A variable with less of its variance left is a function of the earlier ones.
cdef double DEGENERATE = 1e-13
# The most standard deviations of a tilt or of a lack of room that single precision is trusted with.
cdef double MILD = 4
# Above this probability a tilt costs the lattice more in smoothness than it saves in variance.
cdef double LIKELY = 0.15

cdef struct Estimate:
    double log_value
    double error  # the relative standard error; NaN when memory ran out

cdef struct Effort:
    double tolerance
    int most_points  # for each shift
    int threads
    uint64_t seed

cdef struct Problem:
    int size
    bint singular
    double dof  # 0 for the normal law
    double shrink
    int *order
    double *factor  # rows of the Cholesky factor, each divided by its diagonal entry
    double *spread  # those diagonal entries
    double *bound  # ordered, and divided likewise
    double *room  # each bound less the mean of its variable, at the saddle point
    double *tilt
    float *single_factor  # NULL where the integral needs double precision
    double *work


cdef inline double hazard(double t) noexcept nogil:
    """phi(t) / Phi(t), the depth of the mean of a normal truncated above at t."""
    if t < 0:
        return 0.3989422804014327 / gx_scaled_tail(-t)
    return 0.3989422804014327 * exp(-0.5 * t * t) / gx_ndtr(t)


cdef inline double log_add(double a, double b) noexcept nogil:
    if a == -INFINITY or b == -INFINITY:
        return fmax(a, b)
    return fmax(a, b) + log1p(exp(-fabs(a - b)))


cdef bint open_problem(Problem *p, int size, double dof) noexcept nogil:
    cdef int64_t square = <int64_t>size * size
    p.size, p.dof, p.shrink = size, dof, 1
    p.factor = <double *>malloc((3 * square + 12 * size + 1) * sizeof(double))
    if p.factor == NULL:
        return False
    p.spread = p.factor + square
    p.bound, p.room, p.tilt = p.spread + size, p.spread + 2 * size, p.spread + 3 * size
    p.order = <int *>(p.spread + 4 * size)
    p.work = p.spread + 5 * size
    return True


cdef void order_variables(Problem *p, const double *covariance, const double *upper) noexcept nogil:
    """Factorise, taking next the variable that is least likely to respect its bound."""
    cdef int d = p.size, i, j, best, pivot
    cdef double *columns = p.work
    cdef double *left = p.work + d * d
    cdef double *slack = left + d
    cdef double *column
    cdef double least, t
    p.singular = False
    for i in range(d):
        p.order[i], left[i], slack[i] = i, covariance[i * d + i], upper[i]
    for i in range(d):
        best, least = i, INFINITY
        for j in range(i, d):
            pivot = p.order[j]
            t = slack[pivot] / sqrt(fmax(left[pivot], DEGENERATE * covariance[pivot * (d + 1)]))
            if t < least:
                best, least = j, t
        pivot = p.order[best]
        p.order[best], p.order[i] = p.order[i], pivot
        column = columns + i * d
        memcpy(column, covariance + pivot * d, d * sizeof(double))
        gx_eliminate(column, columns, i, d, pivot, 0, d)
        t = fmax(DEGENERATE * covariance[pivot * (d + 1)], 1e-100)
        p.spread[i] = sqrt(fmax(column[pivot], t))
        p.singular |= column[pivot] <= t
        t = 1 / p.spread[i] if column[pivot] > t else 0
        for j in range(d):
            column[j] *= t
            left[j] -= column[j] * column[j]
        for j in range(i):
            p.factor[i * d + j] = columns[j * d + pivot] / p.spread[i]
        p.factor[i * d + i] = 1
        p.bound[i], p.room[i] = upper[pivot] / p.spread[i], slack[pivot] / p.spread[i]
        gx_add(slack, hazard(p.room[i]), column, d)


cdef double saddle_gap(
    Problem *p, double radius, const double *room, double *depth, double *gap
) noexcept nogil:
    """How far `room` is from the saddle point, which solves room = bound + (LL' - I) depth."""
    cdef int d = p.size, i
    cdef double *coupling = p.work
    for i in range(d):
        depth[i] = hazard(room[i])
    for i in range(d):
        gap[i] = room[i] - radius * p.bound[i] - gx_dot(coupling + i * d, depth, d)
    return gx_dot(gap, gap, d)


cdef void solve_positive(double *matrix, double *vector, int d) noexcept nogil:
    cdef int i, j
    cdef double *row
    cdef double inverse
    for i in range(d):
        row = matrix + i * d
        gx_eliminate(row, matrix, i, d, i, i, d)
        inverse = 1 / sqrt(row[i])
        for j in range(i, d):
            row[j] *= inverse
        vector[i] *= inverse
        gx_add(vector + i + 1, -vector[i], row + i + 1, d - i - 1)
    for i in range(d - 1, -1, -1):
        row = matrix + i * d
        vector[i] = (vector[i] - gx_dot(row + i + 1, vector + i + 1, d - i - 1)) / row[i]


cdef bint find_saddle(Problem *p, double radius, double tolerance) noexcept nogil:
    """Newton's method for the minimax tilt, with the bounds multiplied by `radius`."""
    cdef int d = p.size, i, j, _step, _halving
    cdef double *coupling = p.work
    cdef double *system = coupling + d * d
    cdef double *depth = system + d * d
    cdef double *gap = depth + d
    cdef double *slope = gap + d
    cdef double *move = slope + d
    cdef double *trial = move + d
    cdef double size, smaller = 0, length
    for i in range(d):
        for j in range(i + 1):
            coupling[i * d + j] = gx_dot(p.factor + i * d, p.factor + j * d, j + (j < i))
            coupling[j * d + i] = coupling[i * d + j]
    size = saddle_gap(p, radius, p.room, depth, gap)
    for _step in range(NEWTON_STEPS):
        if size <= tolerance * tolerance * (1 + gx_dot(p.room, p.room, d)):
            for i in range(d):
                p.tilt[i] = 0
                gx_add(p.tilt, -depth[i], p.factor + i * d, i)
            return True
        for i in range(d):
            slope[i] = sqrt(fmin(fmax(depth[i] * (p.room[i] + depth[i]), 0), 1 - 1e-12))
        for i in range(d):
            trial[i] = slope[i] * gap[i]
            for j in range(i, d):
                system[i * d + j] = slope[i] * slope[j] * coupling[i * d + j] + (i == j)
        solve_positive(system, trial, d)
        for i in range(d):
            trial[i] *= slope[i]
        for i in range(d):
            move[i] = gx_dot(coupling + i * d, trial, d) - gap[i]
        length = 1
        for _halving in range(40):
            for i in range(d):
                trial[i] = p.room[i] + length * move[i]
            smaller = saddle_gap(p, radius, trial, depth, gap)
            if smaller < size:
                break
            length *= 0.5
        if not smaller < size:
            break
        size = smaller
        memcpy(p.room, trial, d * sizeof(double))
    return False


cdef void choose_tilt(Problem *p) noexcept nogil:
    """Any tilt gives the right integral, so where the search fails there is none."""
    cdef int i, _round
    cdef double radius = 1, pull, best, rough_chance = 1
    for i in range(p.size):
        rough_chance *= gx_ndtr(p.room[i])
    for _round in range(NEWTON_STEPS):
        if p.singular or rough_chance > LIKELY or not find_saddle(p, radius, 1e-3):
            for i in range(p.size):
                p.tilt[i] = 0
            return
        if p.dof == 0:
            return
        pull = 0
        for i in range(p.size):
            pull += hazard(p.room[i]) * p.bound[i] / (2 * p.dof)
        best = pull + sqrt(pull * pull + 1) if pull > 0 else 1 / (sqrt(pull * pull + 1) - pull)
        if fabs(best - radius) < 0.02 * radius / sqrt(p.dof):
            break
        radius = sqrt(radius * best)
    # A little wider than the saddle point asks, which keeps the weights' tail light.
    p.shrink = fmin(radius * (1 + 0.3 / sqrt(p.dof)), fmax(radius, 1))


cdef void choose_precision(Problem *p) noexcept nogil:
    """Single precision serves where no large numbers cancel or overflow near the saddle point."""
    cdef int i, j, d = p.size
    p.single_factor = NULL
    for i in range(d):
        if p.singular or not (
            p.room[i] > -MILD and fabs(p.tilt[i]) < MILD and fabs(p.bound[i]) < 1e15
            and gx_dot(p.factor + i * d, p.factor + i * d, i) < 1e6
        ):
            return
    p.single_factor = <float *>p.work
    for i in range(d):
        for j in range(i):
            p.single_factor[i * d + j] = p.factor[i * d + j] * (fabs(p.factor[i * d + j]) > 1e-15)


cdef void double_variables(
    const Problem *p, gx_batch *batch, int first_dimension, const uint32_t *shifts, double *values
) noexcept nogil:
    cdef int i, last = p.size - 1
    for i in range(p.size):
        gx_coordinate(batch, first_dimension + i, shifts[i])
        gx_variable(batch, p.factor + i * p.size, i, p.bound[i], p.tilt[i], values, i == last)
        if i % 16 == 15 or i == last:
            gx_normalise(batch)


cdef double sum_points(const Problem *p, int start, int stop, uint64_t seed) noexcept nogil:
    """The log of the total weight of some points of one shifted lattice."""
    cdef gx_batch batch
    cdef int i, radii = (p.dof > 0) + (0 < p.dof < 2)
    cdef double total = -INFINITY, shape = p.dof / 2 + (p.dof < 2)
    cdef double log_gamma = lgamma(shape)
    cdef char *memory = <char *>malloc((p.size + 1) * (GX_POINTS + 1) * sizeof(double) + 64)
    if memory == NULL:
        return NAN
    cdef double *values = <double *>(memory + (-<size_t>memory & 63))
    cdef uint32_t *shifts = <uint32_t *>(values + p.size * GX_POINTS)
    for i in range(radii + p.size):
        shifts[i] = <uint32_t>gx_splitmix(&seed)
    while start < stop:
        gx_start_batch(&batch, start)
        if radii == 2:
            gx_coordinate(&batch, 0, shifts[0])
            memcpy(batch.radius, batch.uniform, GX_POINTS * sizeof(double))
        if radii:
            gx_coordinate(&batch, radii - 1, shifts[radii - 1])
            gx_radius(&batch, p.dof, shape, log_gamma, p.shrink)
        if p.single_factor != NULL:
            gx_single_variables(
                &batch, p.size, p.single_factor, p.bound, p.tilt, radii, shifts + radii,
                <float *>values,
            )
        else:
            double_variables(p, &batch, radii, shifts + radii, values)
        total = log_add(total, gx_log_total(&batch))
        start += GX_POINTS
    free(memory)
    return total


cdef Estimate integrate(const Problem *p, Effort effort) noexcept nogil:
    """Double the points until the shifts agree to the tolerance, or the effort is spent."""
    cdef double totals[SHIFTS]
    cdef uint64_t seeds[SHIFTS]
    cdef int shift, done = 0, points = GX_POINTS
    cdef double total, squares
    for shift in range(SHIFTS):
        totals[shift], seeds[shift] = -INFINITY, gx_splitmix(&effort.seed)
    # A singular integrand has steps, and on few points its shifts can agree by chance.
    while p.singular and 2 * points <= min(effort.most_points, 8192):
        points *= 2
    while True:
        if effort.threads > 1:
            for shift in prange(<int>SHIFTS, num_threads=effort.threads, schedule="static"):
                totals[shift] = log_add(totals[shift], sum_points(p, done, points, seeds[shift]))
        else:
            for shift in range(SHIFTS):
                totals[shift] = log_add(totals[shift], sum_points(p, done, points, seeds[shift]))
        total, squares = -INFINITY, 0
        for shift in range(SHIFTS):
            total = log_add(total, totals[shift])
        for shift in range(SHIFTS):
            squares += (SHIFTS * exp(totals[shift] - total) - 1) ** 2
        squares /= SHIFTS * (SHIFTS - 1)
        if squares <= effort.tolerance**2 or 2 * points > min(effort.most_points, GX_MOST_POINTS):
            return Estimate(fmin(total - log(SHIFTS * points), 0), sqrt(squares))
        done, points = points, 2 * points


cdef Estimate orthant(
    int size, const double *covariance, const double *upper, double dof, Effort effort
) noexcept nogil:
    cdef Problem p
    cdef Estimate estimate
    if size == 0:
        return Estimate(0, 0)
    if not open_problem(&p, size, dof):
        return Estimate(NAN, NAN)
    order_variables(&p, covariance, upper)
    choose_tilt(&p)
    choose_precision(&p)
    estimate = integrate(&p, effort)
    free(p.factor)
    return estimate
