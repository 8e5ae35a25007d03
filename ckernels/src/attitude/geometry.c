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

static bool within(const double *values, int count, double low, double high)
{
    for (int i = 0; i < count; i++) {
        if (!(values[i] >= low && values[i] <= high)) return false;
    }
    return true;
}

static bool rig_is_valid(const at_rig *rig)
{
    if (rig->led_count < AT_MIN_LEDS || rig->led_count > AT_MAX_LEDS) return false;
    for (int led = 0; led < rig->led_count; led++) {
        if (!within(rig->leds_from_pivot_m[led], 3, -1e4, 1e4)) return false;
    }
    return rig->width_px > 0 && rig->width_px <= AT_MAX_SIDE_PX && rig->height_px > 0 &&
           rig->height_px <= AT_MAX_SIDE_PX && within(rig->focal_px, 2, 1.0, 1e7) &&
           within(rig->center_px, 2, -1e6, 1e6) && within(rig->radial, 3, -1e12, 1e12) &&
           within(rig->pivot_in_camera_m, 3, -1e4, 1e4) &&
           within(&rig->min_cos_tilt, 1, -1.0, 1.0) && within(&rig->min_cos_step, 1, -1.0, 1.0) &&
           within(&rig->max_residual_px, 1, 1e-3, 1e3);
}

bool at_geometry_init(at_geometry *geometry, const at_rig *rig)
{
    if (!rig_is_valid(rig)) return false;
    geometry->rig = *rig;
    geometry->all_leds = UINT64_MAX >> (64 - rig->led_count);
    geometry->cos_tilt_allowed = cos_of_sum(rig->min_cos_tilt, COS_ALLOWED_MARGIN);
    geometry->cos_tilt_searched = cos_of_sum(rig->min_cos_tilt, COS_SEARCHED_MARGIN);

    double radius = 1e-4;
    while (radius < 10.0 && distorted_slope(rig->radial, 1.01 * radius) > 0.05) radius *= 1.01;
    geometry->max_radius2 = radius * radius;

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

bool at_ray_through(const at_geometry *geometry, double x_px, double y_px, at_ray *ray)
{
    const at_rig *rig = &geometry->rig;
    const double x = (x_px - rig->center_px[0]) / rig->focal_px[0];
    const double y = (y_px - rig->center_px[1]) / rig->focal_px[1];
    const double seen = at_sqrt(x * x + y * y);

    /* Newton's method, kept inside a bracket because a strong lens has flat stretches. */
    double low = 0.0, high = at_sqrt(geometry->max_radius2);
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
    const double *pivot = rig->pivot_in_camera_m;
    const at_vec camera_n_m = {-pivot[0], pivot[1], pivot[2]};
    ray->direction = at_unit((at_vec){x * stretch, -y * stretch, -1.0});
    const double range_m = -at_dot(camera_n_m, ray->direction);
    ray->nearest_m = at_add_scaled(camera_n_m, range_m, ray->direction);
    const double squeeze = at_min(1.0, distorted_slope(rig->radial, radius));
    ray->pixel_m = at_abs(range_m) / (at_min(rig->focal_px[0], rig->focal_px[1]) * squeeze);
    return true;
}
