/* The rig's geometry: from an LED to its pixel, and from a pixel to its ray. */
#ifndef AT_ATTITUDE_GEOMETRY_H
#define AT_ATTITUDE_GEOMETRY_H

#include "airtruth.h"
#include "algebra.h"

typedef struct {
    at_vec from_pivot_m; /* in B */
    double radius_m;
    double lowest_m, highest_m; /* the z in N that it can reach at any tilt searched */
} at_led;

typedef struct {
    at_rig rig;
    at_led leds[AT_MAX_LEDS];
    uint64_t all_leds;
    double max_radius2;       /* normalised; beyond it the distortion polynomial folds back */
    double cos_tilt_allowed;  /* the limit, with room for noise */
    double cos_tilt_searched; /* further still, so as to tell "tilted" from "unmatched" */
} at_geometry;

/* An LED's pixel and its gradients. */
typedef struct {
    double x_px, y_px;
    at_vec x_by_turn, y_by_turn;   /* px/rad, about N's axes */
    at_vec x_by_shift, y_by_shift; /* px/m, along N's axes */
} at_image;

/* The line of sight through a pixel, in N. */
typedef struct {
    at_vec direction;
    at_vec nearest_m; /* its point nearest the pivot */
    double pixel_m;   /* what one pixel spans there */
} at_ray;

/* Returns false if the rig is out of range or not finite. */
bool at_geometry_init(at_geometry *geometry, const at_rig *rig);

/* Returns false for a pixel that no ray reaches. */
bool at_ray_through(const at_geometry *geometry, double x_px, double y_px, at_ray *ray);

/* Returns false for an LED behind the camera or outside the lens model. Inline, so that callers pay
 * only for the gradients that they use. */
static inline bool at_project(const at_geometry *geometry, const at_mat *n_from_b, int led,
                              at_image *image)
{
    const at_rig *rig = &geometry->rig;
    const at_vec point_n_m = at_mat_apply(n_from_b, geometry->leds[led].from_pivot_m);
    const double depth_m = rig->pivot_in_camera_m[2] - point_n_m.z;
    if (!(depth_m > 1e-6)) return false;
    const double per_m = 1.0 / depth_m;
    const double x = (rig->pivot_in_camera_m[0] + point_n_m.x) * per_m;
    const double y = (rig->pivot_in_camera_m[1] - point_n_m.y) * per_m;
    const double r2 = x * x + y * y;
    if (r2 > geometry->max_radius2) return false;

    const double *k = rig->radial;
    const double gain = 1.0 + r2 * (k[0] + r2 * (k[1] + r2 * k[2]));
    const double slope = 2.0 * (k[0] + r2 * (2.0 * k[1] + r2 * 3.0 * k[2]));
    image->x_px = rig->focal_px[0] * gain * x + rig->center_px[0];
    image->y_px = rig->focal_px[1] * gain * y + rig->center_px[1];

    const double xx = gain + slope * x * x, xy = slope * x * y, yy = gain + slope * y * y;
    image->x_by_shift = at_scale((at_vec){xx, -xy, xx * x + xy * y}, rig->focal_px[0] * per_m);
    image->y_by_shift = at_scale((at_vec){xy, -yy, xy * x + yy * y}, rig->focal_px[1] * per_m);
    image->x_by_turn = at_cross(point_n_m, image->x_by_shift);
    image->y_by_turn = at_cross(point_n_m, image->y_by_shift);
    return true;
}

#endif
