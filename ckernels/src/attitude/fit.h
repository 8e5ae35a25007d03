/* The 3 by 3 least-squares update of an attitude from labelled spots. */
#ifndef AT_ATTITUDE_FIT_H
#define AT_ATTITUDE_FIT_H

#include "geometry.h"

/* An attitude, and which spot is which LED. */
typedef struct {
    at_quat q;
    uint64_t gated; /* LEDs with a spot within max_residual_px */
    uint64_t used;  /* those of them that are not outliers */
    at_sym inverse; /* of the normal matrix, rad²/px² */
    double determinant;
    double squares_px2;
    uint8_t spot_of_led[AT_MAX_LEDS];
    float residual_px2[AT_MAX_LEDS];
} at_match;

_Static_assert(AT_MAX_SPOTS <= 256, "spot_of_led holds a spot's index in a byte");

/* A spot without the lens's field, and the delay of its row. */
typedef struct {
    double x_px, y_px, delay_s;
} at_ideal_spot;

/* One frame's spots, and scratch space for fitting them. */
typedef struct {
    const at_geometry *geometry;
    bool skewed; /* by a rolling shutter at an unknown rate, so outliers cannot be told yet */
    int spot_count;
    at_spot measured[AT_MAX_SPOTS];
    at_ideal_spot spots[AT_MAX_SPOTS];
    at_image images[AT_MAX_LEDS]; /* of the latest fit's LEDs */
    double residual_px[AT_MAX_LEDS][2];
} at_scene;

static inline at_ideal_spot at_ideal_spot_of(const at_rig *rig, const at_spot *measured)
{
    const at_xy ideal = at_ideal(rig, measured->x_px, measured->y_px);
    return (at_ideal_spot){ideal.x_px, ideal.y_px, at_row_delay_s(rig, measured->y_px)};
}

/* Makes the first `count` measured spots the scene's. */
static inline void at_scene_fill(at_scene *scene, int count)
{
    scene->spot_count = count;
    for (int i = 0; i < count; i++)
        scene->spots[i] = at_ideal_spot_of(&scene->geometry->rig, &scene->measured[i]);
}

static inline int at_degrees_of_freedom(uint64_t leds) { return 2 * at_count_bits(leds) - 3; }

static inline double at_variance_px2(const at_match *match)
{
    return match->squares_px2 / at_degrees_of_freedom(match->used);
}

/* `leds` less those that claim one spot between them, since neither can be trusted with it. */
uint64_t at_without_shared_spots(const at_match *match, uint64_t leds);

/* Each of these starts from match->q and match->used, and returns false if no attitude fits. */

/* A few damped steps, for two LEDs or more. Drops LEDs beyond max_residual_px. */
bool at_fit_roughly(at_scene *scene, at_match *match);

/* To convergence, for AT_MIN_LEDS or more. Also drops LEDs that stand out from the others' noise.
 */
bool at_fit_exactly(at_scene *scene, at_match *match);

#endif
