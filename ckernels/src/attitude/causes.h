/* The ways in which a camera drifts, and what each does to the fixed LEDs and to the platform. */
#ifndef AT_ATTITUDE_CAUSES_H
#define AT_ATTITUDE_CAUSES_H

#include "geometry.h"

/* The sensor slides behind the lens; the scene turns about the camera, and shifts; the focal length
 * grows; the pivot shifts against the fixed LEDs. */
enum { AT_SLIDE = 0, AT_PAN = 2, AT_TURN = 4, AT_SHIFT = 5, AT_ZOOM = 8, AT_OWN = 9 };

/* Each cause is scaled so that one unit of it moves the image by about a pixel. */
enum { AT_CAUSES = 12 };

/* All that an attitude feels of the causes: the pivot's apparent shift in scaled pixels, then the
 * scene's turn against the camera in radians, both along N's axes. */
enum { AT_EFFECTS = 6 };

typedef struct {
    /* The rig as calibrated. */
    double focal_px[2], center_px[2], pivot_in_camera_m[3];
    at_xy fixed_ideal[AT_MAX_FIXED_LEDS];
    double fixed_by_cause[AT_MAX_FIXED_LEDS][2][AT_CAUSES], effect_by_cause[AT_EFFECTS][AT_CAUSES];
    double pan_rad, turn_rad; /* in one unit of a cause */
    at_vec unit_m;
} at_drift_model;

static inline double at_over_causes(const double *a, const double *b)
{
    double sum = 0.0;
    for (int i = 0; i < AT_CAUSES; i++) sum += a[i] * b[i];
    return sum;
}

/* Returns false if a fixed LED is not in front of the camera. */
bool at_drift_model_init(at_drift_model *model, const at_geometry *geometry);

/* Gives the rig the camera and the pivot that these causes leave. Returns the turn that takes an
 * attitude fitted there to N. */
at_vec at_move_camera(const at_drift_model *model, const double *causes, at_rig *rig);

#endif
