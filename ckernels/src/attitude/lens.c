#include "lens.h"

/* The lens model ends where it magnifies by less than this. */
#define LEAST_SLOPE 0.05

static double distorted(const double k[3], double radius)
{
    const double r2 = radius * radius;
    return radius * (1.0 + r2 * (k[0] + r2 * (k[1] + r2 * k[2])));
}

static double distorted_slope(const double k[3], double radius)
{
    const double r2 = radius * radius;
    return 1.0 + r2 * (3.0 * k[0] + r2 * (5.0 * k[1] + r2 * 7.0 * k[2]));
}

double at_fold_radius2(const at_rig *rig)
{
    double radius = 1e-4;
    while (radius < 10.0 && distorted_slope(rig->radial, 1.01 * radius) > LEAST_SLOPE)
        radius *= 1.01;
    return radius * radius;
}

bool at_undistort(const at_rig *rig, double fold_radius2, at_xy ideal, at_vec *direction)
{
    const double seen_x = (ideal.x_px - rig->center_px[0]) / rig->focal_px[0];
    const double seen_y = (ideal.y_px - rig->center_px[1]) / rig->focal_px[1];
    const double seen = at_sqrt(seen_x * seen_x + seen_y * seen_y);

    /* Newton's method, kept inside a bracket because a strong lens has flat stretches. */
    double low = 0.0, high = at_sqrt(fold_radius2);
    if (!(seen < distorted(rig->radial, high))) return false;
    double radius = at_min(seen, high);
    for (int i = 0; i < 40; i++) {
        const double excess = distorted(rig->radial, radius) - seen;
        if (at_abs(excess) < 1e-8) break;
        *(excess > 0.0 ? &high : &low) = radius;
        radius -= excess / distorted_slope(rig->radial, radius);
        if (!(radius > low && radius < high)) radius = 0.5 * (low + high);
    }
    const double stretch = seen > 0.0 ? radius / seen : 1.0;
    double x = seen_x * stretch, y = seen_y * stretch;

    /* The tangential terms are small, so two more steps take them in. */
    for (int i = 0; i < 2 && (rig->tangential[0] != 0.0 || rig->tangential[1] != 0.0); i++) {
        const at_distorted at = at_distort(rig, x, y);
        const double scale = 1.0 / at_max(at.xx * at.yy - at.xy * at.xy, LEAST_SLOPE);
        x += (at.yy * (seen_x - at.x) - at.xy * (seen_y - at.y)) * scale;
        y += (at.xx * (seen_y - at.y) - at.xy * (seen_x - at.x)) * scale;
    }
    *direction = (at_vec){x, y, distorted_slope(rig->radial, radius)};
    return true;
}

/* The cell that a coordinate falls in, and the weights of its four knots. */
static inline int spline(double at_px, int32_t side_px, int32_t knots, double weights[4])
{
    const double cells = knots - 3;
    const double place = at_min(at_max((at_px + 0.5) * (cells / side_px), 0.0), cells);
    const int cell = (int)at_min(place, cells - 1.0);
    const double t = place - cell, s = 1.0 - t;
    weights[0] = s * s * s * (1.0 / 6.0);
    weights[1] = 2.0 / 3.0 + t * t * (0.5 * t - 1.0);
    weights[3] = t * t * t * (1.0 / 6.0);
    weights[2] = 1.0 - weights[0] - weights[1] - weights[3];
    return cell;
}

at_xy at_ideal(const at_rig *rig, double x_px, double y_px)
{
    if (!rig->field_columns) return (at_xy){x_px, y_px};
    double across[4], down[4], ideal[2] = {x_px, y_px};
    const int column = spline(x_px, rig->width_px, rig->field_columns, across);
    const int row = spline(y_px, rig->height_px, rig->field_rows, down);
    for (int j = 0; j < 4; j++) {
        const double(*knots)[2] = &rig->field_px[row + j][column];
        for (int axis = 0; axis < 2; axis++) {
            ideal[axis] -= down[j] * ((across[0] * knots[0][axis] + across[1] * knots[1][axis]) +
                                      (across[2] * knots[2][axis] + across[3] * knots[3][axis]));
        }
    }
    return (at_xy){ideal[0], ideal[1]};
}
