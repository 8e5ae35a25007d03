/* The rig's geometry: from an LED to its pixel, and from a pixel to its ray. */
#ifndef AT_ATTITUDE_GEOMETRY_H
#define AT_ATTITUDE_GEOMETRY_H

#include "lens.h"

typedef struct {
    at_vec from_pivot_m; /* in B */
    double radius_m;
    double lowest_m, highest_m; /* the z in N that it can reach at any tilt searched */
} at_led;

typedef struct {
    at_rig rig;        /* with the focal length, the centre and the pivot corrected for drift */
    at_vec rate_rad_s; /* of the platform in this frame, about N's axes, if the shutter rolls */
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
bool at_ray_through(const at_geometry *geometry, at_xy ideal, at_ray *ray);

/* Returns false for a point behind the camera or outside the lens model. Inline, so that callers
 * pay only for the gradients that they use. */
AT_ALWAYS_INLINE bool at_project_point(const at_geometry *geometry, at_vec point_n_m,
                                       at_image *image)
{
    const at_rig *rig = &geometry->rig;
    const double depth_m = rig->pivot_in_camera_m[2] - point_n_m.z;
    if (!(depth_m > 1e-6)) return false;
    const double per_m = 1.0 / depth_m;
    const double x = (rig->pivot_in_camera_m[0] + point_n_m.x) * per_m;
    const double y = (rig->pivot_in_camera_m[1] - point_n_m.y) * per_m;
    if (x * x + y * y > geometry->max_radius2) return false;

    const at_distorted d = at_distort(rig, x, y);
    image->x_px = rig->focal_px[0] * d.x + rig->center_px[0];
    image->y_px = rig->focal_px[1] * d.y + rig->center_px[1];
    image->x_by_shift =
        at_scale((at_vec){d.xx, -d.xy, d.xx * x + d.xy * y}, rig->focal_px[0] * per_m);
    image->y_by_shift =
        at_scale((at_vec){d.xy, -d.yy, d.xy * x + d.yy * y}, rig->focal_px[1] * per_m);
    image->x_by_turn = at_cross(point_n_m, image->x_by_shift);
    image->y_by_turn = at_cross(point_n_m, image->y_by_shift);
    return true;
}

/* An LED's image `delay_s` after the frame's time stamp, to second order in the turn. */
AT_ALWAYS_INLINE bool at_project_at(const at_geometry *geometry, const at_mat *n_from_b, int led,
                                    double delay_s, at_image *image)
{
    at_vec point_n_m = at_mat_apply(n_from_b, geometry->leds[led].from_pivot_m);
    if (delay_s != 0.0) {
        const at_vec turn_rad = at_scale(geometry->rate_rad_s, delay_s);
        const at_vec first_m = at_cross(turn_rad, point_n_m);
        point_n_m =
            at_add_scaled(at_add_scaled(point_n_m, 1.0, first_m), 0.5, at_cross(turn_rad, first_m));
    }
    return at_project_point(geometry, point_n_m, image);
}

/* Where to look for an LED's spot, whose row is not yet known. */
AT_ALWAYS_INLINE bool at_project(const at_geometry *geometry, const at_mat *n_from_b, int led,
                                 at_image *image)
{
    if (!at_project_at(geometry, n_from_b, led, 0.0, image)) return false;
    if (geometry->rate_rad_s.z != 0.0) {
        const double delay_s = at_row_delay_s(&geometry->rig, image->y_px);
        image->x_px += delay_s * at_dot(image->x_by_turn, geometry->rate_rad_s);
        image->y_px += delay_s * at_dot(image->y_by_turn, geometry->rate_rad_s);
    }
    return true;
}

#endif
