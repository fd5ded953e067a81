"""Gaussian fields W = L noise, for a dense Cholesky factor L or one for each mirrored part.

A field that is known at the first sites is continued by solving for its noise there, and drawing
the rest of the noise.
"""

import numpy as np

from geoextremes._ext.memory import aligned_empty

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from random_numbers cimport GX_STREAMS, gx_fill_normals, gx_random, gx_seed

cdef extern from "dense.h" nogil:
    enum:
        GX_PANEL
        GX_GROUP
    void gx_multiply(
        const float *panel, const float *noise, int64_t columns, float *out, int64_t stride,
        int sign,
    )
    void gx_fold(
        const float *field, const int32_t *images, int64_t count, float *parts, int64_t stride
    )
    void gx_unfold(
        float *field, int64_t start, const int32_t *images, int64_t count, const float *parts,
        int64_t stride,
    )

PANEL, GROUP = GX_PANEL, GX_GROUP

cdef enum:
    CACHED_COLUMNS = 768  # of the noise, so that it stays in the second-level cache


cdef class PackedFactor:
    """Panel p of a part is panels[part, offsets[p]:offsets[p + 1]], and corners[part, p] is the
    inverse of its triangular end. The first panel has `lead` empty rows.

    With four parts, row i of each belongs to the orbit whose sites are images[i].
    """

    cdef readonly const float[:, :, ::1] panels
    cdef readonly const int64_t[::1] offsets
    cdef readonly int lead
    cdef const float[:, :, :, ::1] corners
    cdef const int32_t[:, ::1] images
    cdef int parts

    def __init__(self, panels, corners, offsets, int lead, images):
        self.panels, self.corners, self.offsets, self.lead = panels, corners, offsets, lead
        self.images, self.parts = images, len(panels)

    def grow(
        self, const float[:, ::1] known, int64_t stop, int64_t begun, int64_t ended,
        const int64_t[:, ::1] seeds,
    ):
        """Continue the rows of `known` up to the site `stop`: from row `begun` of the factor up to
        `ended`, both at a panel's end. `seeds` has one for each group of fields and part."""
        cdef int64_t count = known.shape[0], start = known.shape[1], field, part
        cdef int64_t rows = seeds.shape[0] * GX_GROUP
        # Normals come two vectors at a time; a third keeps rows out of each other's cache sets.
        cdef int64_t width = self.lead + ended + 3 * GX_STREAMS
        cdef float[:, :, ::1] work = aligned_empty((self.parts + 1, rows, width))
        cdef float[:, ::1] noise = work[self.parts]
        cdef float[:, ::1] out = np.empty((count, stop - start), dtype=np.float32)
        with nogil:
            for field in range(rows if begun else 0):
                for part in range(self.parts):
                    memset(&work[part, field, 0], 0, (self.lead + begun) * sizeof(float))
                if field < count:
                    self.fold(&known[field, 0], begun, &work[0, field, self.lead], rows * width)
            for part in range(self.parts):
                self.recover_noise(part, begun, work[part], noise)
                self.draw_noise(begun, ended, seeds[:, part], noise)
                self.multiply(part, begun, ended, noise, work[part])
            for field in range(count):
                self.unfold(
                    &out[field, 0], start, begun, ended, &work[0, field, self.lead + begun],
                    rows * width,
                )
        return np.asarray(out)

    cdef void fold(
        self, const float *field, int64_t begun, float *parts, int64_t stride
    ) noexcept nogil:
        if self.parts == 1:
            memcpy(parts, field, begun * sizeof(float))
        else:
            gx_fold(field, &self.images[0, 0], begun, parts, stride)

    cdef void unfold(
        self, float *field, int64_t start, int64_t begun, int64_t ended, const float *parts,
        int64_t stride,
    ) noexcept nogil:
        if self.parts == 1:
            memcpy(field, parts, (ended - begun) * sizeof(float))
        else:
            gx_unfold(field, start, &self.images[begun, 0], ended - begun, parts, stride)

    cdef inline int64_t panels_in(self, int64_t rows) noexcept nogil:
        return (self.lead + rows) // GX_PANEL

    cdef inline int64_t width(self, int64_t panel) noexcept nogil:
        return self.offsets[panel + 1] - self.offsets[panel]

    cdef void recover_noise(
        self, int64_t part, int64_t begun, float[:, ::1] values, float[:, ::1] noise
    ) noexcept nogil:
        """Forward substitution in L noise = values, a panel at a time. `values` is used up."""
        cdef int64_t panel, group, field, start, stride = noise.shape[1]
        for panel in range(self.panels_in(begun)):
            start = panel * GX_PANEL
            for group in range(noise.shape[0] // GX_GROUP):
                field = group * GX_GROUP
                gx_multiply(
                    &self.panels[part, self.offsets[panel], 0], &noise[field, self.lead],
                    start - self.lead, &values[field, start], stride, -1,
                )
                gx_multiply(
                    &self.corners[part, panel, 0, 0], &values[field, start], GX_PANEL,
                    &noise[field, start], stride, 0,
                )

    cdef void draw_noise(
        self, int64_t begun, int64_t ended, const int64_t[:] seeds, float[:, ::1] noise
    ) noexcept nogil:
        cdef int64_t field, rank = self.width(self.panels_in(ended) - 1)
        cdef gx_random random
        for field in range(noise.shape[0]):
            if field % GX_GROUP == 0:
                gx_seed(&random, seeds[field // GX_GROUP])
            gx_fill_normals(&random, &noise[field, self.lead + begun], rank - begun)

    cdef void multiply(
        self, int64_t part, int64_t begun, int64_t ended, const float[:, ::1] noise,
        float[:, ::1] out,
    ) noexcept nogil:
        cdef int64_t first = 0, panel, group, field, columns
        while first < self.width(self.panels_in(ended) - 1):
            for panel in range(self.panels_in(begun), self.panels_in(ended)):
                columns = min(self.width(panel) - first, CACHED_COLUMNS)
                for group in range(noise.shape[0] // GX_GROUP if columns > 0 else 0):
                    field = group * GX_GROUP
                    gx_multiply(
                        &self.panels[part, self.offsets[panel] + first, 0],
                        &noise[field, self.lead + first], columns, &out[field, panel * GX_PANEL],
                        out.shape[1], first > 0,
                    )
            first += CACHED_COLUMNS
