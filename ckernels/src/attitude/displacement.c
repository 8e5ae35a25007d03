#include "displacement.h"

#define GROSS_RAD 1.745e-3
/* ln(1e-8), so that noise alone does not cost a frame in days of running. */
#define LOG_FALSE_ALARM (-18.4)

bool at_is_displaced(const at_scene *scene, const at_match *match)
{
    const int freedom = at_degrees_of_freedom(match->used) - 3;
    if (freedom < 4) return false;

    /* The normal equations of a shift, with the attitude eliminated. */
    at_sym normal = {0};
    at_vec pull = {0}, coupling[3] = {{0}};
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        const at_image *image = &scene->images[led];
        for (int axis = 0; axis < 2; axis++) {
            const at_vec shift = axis ? image->y_by_shift : image->x_by_shift;
            const at_vec turn = axis ? image->y_by_turn : image->x_by_turn;
            at_sym_add_outer(&normal, shift);
            pull = at_add_scaled(pull, scene->residual_px[led][axis], shift);
            coupling[0] = at_add_scaled(coupling[0], shift.x, turn);
            coupling[1] = at_add_scaled(coupling[1], shift.y, turn);
            coupling[2] = at_add_scaled(coupling[2], shift.z, turn);
        }
    }
    at_vec turn_by[3];
    for (int i = 0; i < 3; i++) turn_by[i] = at_sym_apply(&match->inverse, coupling[i]);
    normal.xx -= at_dot(coupling[0], turn_by[0]);
    normal.yy -= at_dot(coupling[1], turn_by[1]);
    normal.zz -= at_dot(coupling[2], turn_by[2]);
    normal.xy -= at_dot(coupling[0], turn_by[1]);
    normal.xz -= at_dot(coupling[0], turn_by[2]);
    normal.yz -= at_dot(coupling[1], turn_by[2]);
    at_sym inverse;
    if (at_sym_invert(&normal, &inverse) == 0.0) return false;

    const at_vec shift_m = at_sym_apply(&inverse, pull);
    at_vec turn_rad = at_scale(turn_by[0], shift_m.x);
    turn_rad = at_add_scaled(at_add_scaled(turn_rad, shift_m.y, turn_by[1]), shift_m.z, turn_by[2]);
    if (at_dot(turn_rad, turn_rad) < GROSS_RAD * GROSS_RAD) return false;

    const double left = at_max(1.0 - at_dot(shift_m, pull) / match->squares_px2, 1e-30);
    return 0.5 * freedom * at_log(left) < LOG_FALSE_ALARM;
}
