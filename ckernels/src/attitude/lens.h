/* The lens and the shutter: the twin of airtruth_models/camera.py. */
#ifndef AT_ATTITUDE_LENS_H
#define AT_ATTITUDE_LENS_H

#include "airtruth.h"
#include "algebra.h"

typedef struct {
    double x_px, y_px;
} at_xy;

/* A direction (x, y, 1) in C after distortion, and its symmetric Jacobian. */
typedef struct {
    double x, y, xx, xy, yy;
} at_distorted;

static inline at_distorted at_distort(const at_rig *rig, double x, double y)
{
    const double *k = rig->radial, p1 = rig->tangential[0], p2 = rig->tangential[1];
    const double r2 = x * x + y * y;
    const double gain = 1.0 + r2 * (k[0] + r2 * (k[1] + r2 * k[2])) + 2.0 * (p1 * y + p2 * x);
    const double slope = 2.0 * (k[0] + r2 * (2.0 * k[1] + r2 * 3.0 * k[2]));
    return (at_distorted){gain * x + p2 * r2, gain * y + p1 * r2, gain + (slope * x + 4.0 * p2) * x,
                          slope * x * y + 2.0 * (p1 * x + p2 * y),
                          gain + (slope * y + 4.0 * p1) * y};
}

/* How long after the frame's time stamp a row was exposed. */
static inline double at_row_delay_s(const at_rig *rig, double y_px)
{
    return (y_px - 0.5 * (rig->height_px - 1)) * (rig->readout_s / (rig->height_px - 1));
}

/* The squared radius of (x, y) beyond which the radial polynomial folds back. */
double at_fold_radius2(const at_rig *rig);

/* The direction (x, y, 1) of an ideal pixel, and as z the lens's radial magnification there.
 * Returns false for a pixel that no direction within the fold reaches. */
bool at_undistort(const at_rig *rig, double fold_radius2, at_xy ideal, at_vec *direction);

/* A measured pixel without the lens's field. */
at_xy at_ideal(const at_rig *rig, double x_px, double y_px);

#endif
