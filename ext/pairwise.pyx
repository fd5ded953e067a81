"""The pairwise log-likelihood of a max-stable process, and its derivatives, by year."""

import numpy as np


cdef extern from "pairwise.h" nogil:
    enum:
        GX_MILLS_TERMS

    ctypedef struct gx_station:
        const double* log_z
        const double* inverse_z
        const double* present
        double* slope

    ctypedef struct gx_student:
        double dof
        double centre
        double log_constant
        double log_constant_by_dof
        double mills[GX_MILLS_TERMS]
        double mills_by_dof[GX_MILLS_TERMS]

    void gx_gaussian_years(gx_station, gx_station, int, int, double, double, double*, double*)
    void gx_student_years(
        gx_station, gx_station, int, int, double, double, const gx_student*,
        double*, double*, double*,
    )
    void gx_add_scores(const double*, int, int, const double*, int, int, double*)


MILLS_TERMS = GX_MILLS_TERMS


def add_pairs(
    const double[:, :, ::1] data,
    const int[:, ::1] pairs,
    const double[::1] weights,
    const double[:, ::1] variogram,
    student,
    double[:, ::1] totals,
    double[:, ::1] slopes,
):
    """Add some pairs of stations to the caller's sums.

    data : (3, stations, years)
        log z, 1/z, and 1 where a value is present; 0, 1 and 0 where none is.
    pairs : (pairs, 4)
        Two different stations, the first year to visit, and the year after the last.
    variogram : (pairs, 1 + p)
        The semivariogram, then its derivatives in p parameters.
    student : dict or None
        The fields of gx_student; None for log-Gaussian spectral functions.
    totals : (2 + p, years)
        The log-likelihood of log z, its derivative in dof, and those in the p parameters.
    slopes : (stations, years)
        Its derivatives in log z.
    """
    cdef bint is_student = student is not None
    cdef gx_student law
    if is_student:
        law = student
    cdef int years = data.shape[2], rows = variogram.shape[1] - 1, start, stop
    cdef double[::1] by_g = np.empty(years)
    cdef gx_station ends[2]
    cdef Py_ssize_t pair, end, station
    with nogil:
        for pair in range(pairs.shape[0]):
            for end in range(2):
                station = pairs[pair, end]
                ends[end].log_z = &data[0, station, 0]
                ends[end].inverse_z = &data[1, station, 0]
                ends[end].present = &data[2, station, 0]
                ends[end].slope = &slopes[station, 0]
            start, stop = pairs[pair, 2], pairs[pair, 3]
            if is_student:
                gx_student_years(
                    ends[0], ends[1], start, stop, variogram[pair, 0], weights[pair], &law,
                    &totals[0, 0], &by_g[0], &totals[1, 0],
                )
            else:
                gx_gaussian_years(
                    ends[0], ends[1], start, stop, variogram[pair, 0], weights[pair],
                    &totals[0, 0], &by_g[0],
                )
            if rows:
                gx_add_scores(
                    &by_g[0], start, stop, &variogram[pair, 1], rows, years, &totals[2, 0]
                )
