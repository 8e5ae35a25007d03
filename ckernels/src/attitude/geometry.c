#include "geometry.h"

/* Cosines of the margins beyond the tilt limit: 1 and 8 degrees. */
#define COS_ALLOWED_MARGIN 0.9998476951563913
#define COS_SEARCHED_MARGIN 0.9902680687415704

static double sine_from(double cosine) { return at_sqrt(at_max(0.0, 1.0 - cosine * cosine)); }

/* cos(min(a + b, pi)), from the cosines of two angles between 0 and pi. */
static double cos_of_sum(double cos_a, double cos_b)
{
    return cos_a + cos_b <= 0.0 ? -1.0 : cos_a * cos_b - sine_from(cos_a) * sine_from(cos_b);
}

static bool within(const double *values, int count, double low, double high)
{
    for (int i = 0; i < count; i++) {
        if (!(values[i] >= low && values[i] <= high)) return false;
    }
    return true;
}

static bool additions_are_valid(const at_rig *rig)
{
    const double sides[2] = {rig->field_columns, rig->field_rows};
    if (rig->field_columns && !within(sides, 2, 4, AT_MAX_FIELD_KNOTS)) return false;
    for (int i = 0; rig->field_columns && i < rig->field_rows * rig->field_columns; i++) {
        if (!within(rig->field_px[i / rig->field_columns][i % rig->field_columns], 2, -1e3, 1e3))
            return false;
    }
    if (rig->fixed_count < 0 || rig->fixed_count > AT_MAX_FIXED_LEDS) return false;
    for (int led = 0; led < rig->fixed_count; led++) {
        if (!within(rig->fixed_px[led], 2, -1e6, 1e6)) return false;
    }
    return within(rig->fixed_z_m, rig->fixed_count, -1e4, 1e4) &&
           within(rig->tangential, 2, -1.0, 1.0) && within(&rig->readout_s, 1, -1.0, 1.0) &&
           within(&rig->unmodelled_px, 1, 0.0, 1e6) && within(rig->unmodelled_rad, 3, 0.0, 1e6) &&
           within(rig->unmodelled_pivot_m, 3, 0.0, 1e6);
}

static bool rig_is_valid(const at_rig *rig)
{
    if (rig->led_count < AT_MIN_LEDS || rig->led_count > AT_MAX_LEDS) return false;
    for (int led = 0; led < rig->led_count; led++) {
        if (!within(rig->leds_from_pivot_m[led], 3, -1e4, 1e4)) return false;
    }
    return rig->width_px > 0 && rig->width_px <= AT_MAX_SIDE_PX && rig->height_px > 1 &&
           rig->height_px <= AT_MAX_SIDE_PX && within(rig->focal_px, 2, 1.0, 1e7) &&
           within(rig->center_px, 2, -1e6, 1e6) && within(rig->radial, 3, -1e12, 1e12) &&
           within(rig->pivot_in_camera_m, 3, -1e4, 1e4) &&
           within(&rig->min_cos_tilt, 1, -1.0, 1.0) && within(&rig->min_cos_step, 1, -1.0, 1.0) &&
           within(&rig->max_residual_px, 1, 1e-3, 1e3);
}

bool at_geometry_init(at_geometry *geometry, const at_rig *rig)
{
    if (!rig_is_valid(rig) || !additions_are_valid(rig)) return false;
    geometry->rig = *rig;
    geometry->all_leds = UINT64_MAX >> (64 - rig->led_count);
    geometry->cos_tilt_allowed = cos_of_sum(rig->min_cos_tilt, COS_ALLOWED_MARGIN);
    geometry->cos_tilt_searched = cos_of_sum(rig->min_cos_tilt, COS_SEARCHED_MARGIN);

    geometry->max_radius2 = at_fold_radius2(rig);
    geometry->rate_rad_s = (at_vec){0.0, 0.0, 0.0};

    for (int i = 0; i < rig->led_count; i++) {
        at_led *led = &geometry->leds[i];
        const double *p = rig->leds_from_pivot_m[i];
        led->from_pivot_m = (at_vec){p[0], p[1], p[2]};
        led->radius_m = at_sqrt(at_dot(led->from_pivot_m, led->from_pivot_m));
        const double cos_polar = led->radius_m > 0.0 ? p[2] / led->radius_m : 0.0;
        led->lowest_m = led->radius_m * cos_of_sum(cos_polar, geometry->cos_tilt_searched);
        led->highest_m = -led->radius_m * cos_of_sum(-cos_polar, geometry->cos_tilt_searched);
    }
    return true;
}

bool at_ray_through(const at_geometry *geometry, at_xy ideal, at_ray *ray)
{
    const at_rig *rig = &geometry->rig;
    at_vec seen;
    if (!at_undistort(rig, geometry->max_radius2, ideal, &seen)) return false;
    const double *pivot = rig->pivot_in_camera_m;
    const at_vec camera_n_m = {-pivot[0], pivot[1], pivot[2]};
    ray->direction = at_unit((at_vec){seen.x, -seen.y, -1.0});
    const double range_m = -at_dot(camera_n_m, ray->direction);
    ray->nearest_m = at_add_scaled(camera_n_m, range_m, ray->direction);
    const double squeeze = at_min(1.0, seen.z);
    ray->pixel_m = at_abs(range_m) / (at_min(rig->focal_px[0], rig->focal_px[1]) * squeeze);
    return true;
}
