#include "causes.h"

/* Turn and zoom are measured in pixels at this share of the image's diagonal from its centre. */
#define REFERENCE_RADIUS 0.4

static at_vec scene_turn_rad(const at_drift_model *m, const double *causes)
{
    return at_times(at_vec_of(causes + AT_PAN), (at_vec){m->pan_rad, m->pan_rad, m->turn_rad});
}

/* How far a point of the stand moves against the camera, along N's axes. */
static at_vec moved_m(const at_drift_model *m, const double *causes, at_vec point_n_m)
{
    const double *pivot = m->pivot_in_camera_m;
    const at_vec arm_m = at_add_scaled(point_n_m, 1.0, (at_vec){pivot[0], -pivot[1], -pivot[2]});
    return at_add_scaled(at_cross(scene_turn_rad(m, causes), arm_m), 1.0,
                         at_times(at_vec_of(causes + AT_SHIFT), m->unit_m));
}

static at_vec pivot_moved_m(const at_drift_model *m, const double *causes)
{
    return at_add_scaled(moved_m(m, causes, (at_vec){0.0, 0.0, 0.0}), 1.0,
                         at_times(at_vec_of(causes + AT_OWN), m->unit_m));
}

static bool model_fixed_led(at_drift_model *m, const at_geometry *geometry, int led)
{
    const at_rig *rig = &geometry->rig;
    const double *pivot = rig->pivot_in_camera_m, depth_m = pivot[2] - rig->fixed_z_m[led];
    const at_xy ideal = m->fixed_ideal[led] =
        at_ideal(rig, rig->fixed_px[led][0], rig->fixed_px[led][1]);
    at_vec ray;
    at_image image;
    if (!at_undistort(rig, geometry->max_radius2, ideal, &ray)) return false;
    const at_vec point_n_m = {ray.x * depth_m - pivot[0], pivot[1] - ray.y * depth_m,
                              rig->fixed_z_m[led]};
    if (!at_project_point(geometry, point_n_m, &image)) return false;
    double(*by_cause)[AT_CAUSES] = m->fixed_by_cause[led];
    for (int c = 0; c < AT_CAUSES; c++) {
        double causes[AT_CAUSES] = {0};
        causes[c] = 1.0;
        const at_vec shift_m = moved_m(m, causes, point_n_m);
        const double zoom = causes[AT_ZOOM] * m->turn_rad;
        by_cause[0][c] = at_dot(image.x_by_shift, shift_m) + causes[AT_SLIDE] +
                         zoom * (ideal.x_px - rig->center_px[0]);
        by_cause[1][c] = at_dot(image.y_by_shift, shift_m) + causes[AT_SLIDE + 1] +
                         zoom * (ideal.y_px - rig->center_px[1]);
    }
    return true;
}

bool at_drift_model_init(at_drift_model *m, const at_geometry *geometry)
{
    const at_rig *rig = &geometry->rig;
    AT_MEMCPY(m->focal_px, rig->focal_px, sizeof m->focal_px);
    AT_MEMCPY(m->center_px, rig->center_px, sizeof m->center_px);
    AT_MEMCPY(m->pivot_in_camera_m, rig->pivot_in_camera_m, sizeof m->pivot_in_camera_m);
    const double depth_m = at_max(rig->pivot_in_camera_m[2], 1e-3), *focal = rig->focal_px;
    m->pan_rad = 1.0 / focal[0];
    m->turn_rad =
        1.0 / (REFERENCE_RADIUS * at_sqrt(at_squared(rig->width_px) + at_squared(rig->height_px)));
    m->unit_m = at_scale((at_vec){1.0 / focal[0], 1.0 / focal[1], m->turn_rad}, depth_m);
    for (int c = 0; c < AT_CAUSES; c++) {
        double causes[AT_CAUSES] = {0};
        causes[c] = 1.0;
        /* To the platform, a slide looks like a pan, and a zoom like a step towards the camera. */
        const at_vec shift_m = pivot_moved_m(m, causes), turn_rad = scene_turn_rad(m, causes);
        const double effects[AT_EFFECTS] = {shift_m.x / m->unit_m.x + causes[AT_SLIDE],
                                            shift_m.y / m->unit_m.y - causes[AT_SLIDE + 1],
                                            shift_m.z / m->unit_m.z + causes[AT_ZOOM],
                                            turn_rad.x - causes[AT_SLIDE + 1] / focal[1],
                                            turn_rad.y - causes[AT_SLIDE] / focal[0],
                                            turn_rad.z};
        for (int e = 0; e < AT_EFFECTS; e++) m->effect_by_cause[e][c] = effects[e];
    }
    for (int led = 0; led < rig->fixed_count; led++) {
        if (!model_fixed_led(m, geometry, led)) return false;
    }
    return true;
}

at_vec at_move_camera(const at_drift_model *m, const double *causes, at_rig *rig)
{
    for (int axis = 0; axis < 2; axis++) {
        rig->focal_px[axis] = m->focal_px[axis] * (1.0 + causes[AT_ZOOM] * m->turn_rad);
        rig->center_px[axis] = m->center_px[axis] + causes[AT_SLIDE + axis];
    }
    const at_vec shift_m = pivot_moved_m(m, causes);
    rig->pivot_in_camera_m[0] = m->pivot_in_camera_m[0] + shift_m.x;
    rig->pivot_in_camera_m[1] = m->pivot_in_camera_m[1] - shift_m.y;
    rig->pivot_in_camera_m[2] = m->pivot_in_camera_m[2] - shift_m.z;
    return at_scale(scene_turn_rad(m, causes), -1.0);
}
