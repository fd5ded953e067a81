# One proposed spectral function: drawn at a site's probes, and then kriged to any other sites.

cdef extern from "fields.h" nogil:
    enum: GX_TILE
    void GX_PREFETCH(const void *address)
    void gx_draw_probes(
        const float *block, const float *noise, int columns, float scale, float *shapes
    )
    void gx_add_stored(
        float *out, const float *matrix, int64_t stride, const int32_t *rows,
        const float *weights, int terms, int count,
    )
    void gx_add_computed(
        float *out, const gx_table *table, const double *sites, int64_t stride, int64_t start,
        const int32_t *rows, const float *weights, int terms, int count,
    )
    bint gx_exceeds(const float *shape, double base, double gain, const double *field, int count)
    void gx_raise(const float *shape, double base, double gain, double *field, int count)
    void gx_affine(float *out, const float *x, int64_t step, float gain, float base, int count)

cdef enum:
    NORMALS = 2048


cdef class Proposal:
    """A function through `level` at `site`, on the working scale: log z, or z^(1/power).

    Its shape is W - W(site) - semivariogram for the log-Gaussian kind, and W / W(site) - 1 for the
    Student kind. `scale` is what multiplies W in the shape.
    """

    cdef object site_order
    cdef gx_table table
    cdef const float[::1] lines
    cdef gx_random random
    cdef const double[:, ::1] sites
    cdef const int32_t[:, ::1] probes
    cdef const float[:, ::1] factors
    cdef const float[:, :] stored
    cdef double[::1] work
    cdef float[::1] deep
    cdef int64_t size, site
    cdef int depth, terms, normals_used
    cdef bint student, dense
    cdef double dof, power, level, scale
    cdef float normals[NORMALS]
    cdef const float *noise
    cdef const float *factor
    cdef const float *gaussian
    cdef int64_t step  # between the sites of `gaussian`
    cdef float base
    cdef int32_t rows[GX_MOST_PROBES + 1]
    cdef float weights[GX_MOST_PROBES + 1]

    def __init__(self, site_order):
        self.site_order, self.size, self.sites = site_order, site_order.size, site_order.sites
        self.table, self.lines = read_table(site_order.table), site_order.table.lines
        self.table.lines = &self.lines[0]
        self.probes, self.factors = site_order.probes, site_order.factors
        self.depth = site_order.depth
        self.dense = site_order.stored is not None
        self.stored = site_order.stored
        self.dof, self.power, self.student = site_order.dof, site_order.power, site_order.dof > 0
        self.work = aligned_empty((GX_FACTOR_WORK,), np.float64)
        self.deep = aligned_empty((gx_packed(GX_MOST_PROBES),))

    cdef inline double value(self, double shape) noexcept nogil:
        if not self.student:
            return self.level + shape
        if self.power == self.dof:
            return self.level * (1 + shape)
        return self.level * pow(1 + shape, self.dof) if shape > -1 else -1

    cdef bint passes_probes(self, const double *field) noexcept nogil:
        """Draw the shape at a few probes at a time, until it passes the field at one."""
        cdef const int32_t *probes = &self.probes[self.site, 0]
        cdef float shapes[GX_BLOCK]
        cdef int j, done = 0, factorised = self.depth
        cdef bint passed = False
        if self.normals_used > NORMALS - GX_MOST_PROBES:
            gx_fill_normals(&self.random, self.normals, NORMALS)
            self.normals_used = 0
        self.noise = self.normals + self.normals_used
        self.scale = 1 / gx_chi(&self.random, self.dof + 1) if self.student else 1
        self.factor = &self.factors[self.site, 0]
        self.terms = self.probes.shape[1]
        while done < self.terms and not passed:
            if done == factorised:
                factorised *= 2
                self.factorise(factorised)
            gx_draw_probes(
                self.factor + gx_packed(done), self.noise, done + GX_BLOCK, self.scale, shapes
            )
            if probes[done + GX_BLOCK - 1] < 0:
                self.terms = count_probes(probes, done + GX_BLOCK)
            for j in range(done, min(done + GX_BLOCK, self.terms)):
                passed |= (
                    (self.value(shapes[j - done]) >= field[probes[j]])
                    & (gx_diagonal(self.factor, j) > 0)
                )
            done += GX_BLOCK
        self.normals_used += done
        return not passed

    cdef void factorise(self, int depth) noexcept nogil:
        cdef const int32_t *probes = &self.probes[self.site, 0]
        gx_local_factor(
            &self.table, &self.sites[0, 0], self.size, self.site, probes,
            count_probes(probes, min(depth, self.terms)), &self.work[0], &self.deep[0],
        )
        self.factor = &self.deep[0]

    cdef void krige(self, const float *gaussian) noexcept nogil:
        """Write the shape as scale * gaussian + base + a weighted sum of semivariograms."""
        cdef double dual[GX_MOST_PROBES]
        cdef double pinned = gaussian[self.site * self.step], total = 0, moment = 0, g
        cdef int j
        for j in range(self.terms):
            self.rows[j] = self.probes[self.site, j]
            g = gx_reach(self.factor, j)
            dual[j] = gaussian[self.rows[j] * self.step] - (1 - self.student * g) * pinned
        gx_whiten(self.factor, self.terms, dual)
        for j in range(self.terms):
            dual[j] = self.noise[j] - dual[j]
        gx_unwhiten(self.factor, self.terms, dual)
        for j in range(self.terms):
            total += dual[j]
            moment += dual[j] * gx_reach(self.factor, j)
            self.weights[j] = -self.scale * dual[j]
        self.rows[self.terms] = self.site
        self.weights[self.terms] = self.scale * (total + self.student * (pinned - moment)) - 1
        self.gaussian = gaussian
        self.base = self.scale * (moment - pinned)

    cdef void fill_shape(self, float *shape, int64_t start, int count) noexcept nogil:
        gx_affine(shape, self.gaussian + start * self.step, self.step, self.scale, self.base, count)
        self.add_variograms(shape, start, count, self.rows, self.weights, self.terms + 1)

    cdef void add_variograms(
        self, float *out, int64_t start, int count, const int32_t *rows, const float *weights,
        int terms,
    ) noexcept nogil:
        if self.dense:
            gx_add_stored(
                out, &self.stored[0, start], self.stored.strides[0] // sizeof(float), rows, weights,
                terms, count,
            )
        else:
            gx_add_computed(
                out, &self.table, &self.sites[0, 0], self.size, start, rows, weights, terms, count
            )

    cdef void add_drift(self, float *out, int64_t start, int count, float sign) noexcept nogil:
        """Add or take away what the shape lacks of scale * W."""
        cdef int32_t site = self.site
        if self.student:
            gx_affine(out, out, 1, 1, sign, count)
        else:
            self.add_variograms(out, start, count, &site, &sign, 1)

    cdef bint exceeds(self, const float *shape, const double *field, int count) noexcept nogil:
        cdef int i
        if self.power == self.dof:
            return gx_exceeds(shape, self.level, self.level if self.student else 1, field, count)
        for i in range(count):
            if self.value(shape[i]) >= field[i]:
                return True
        return False

    cdef void lift(self, const float *shape, double *field, int count) noexcept nogil:
        """Raise the field to the function, wherever it is lower."""
        cdef int i
        if self.power == self.dof:
            gx_raise(shape, self.level, self.level if self.student else 1, field, count)
        else:
            for i in range(count):
                field[i] = fmax(field[i], self.value(shape[i]))
