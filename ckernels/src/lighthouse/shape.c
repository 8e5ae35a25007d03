/* Gauss-Newton steps from twelve attitudes, one of which lies within 90 degrees of any. */
#include "shape.h"

#include "state.h"

#define SEEDS 12
#define STEPS 12
#define DAMPING 0.01 /* seen face on, the deck's tilt has no first-order effect */
#define MAX_NOISE_SHARE 0.3
/* Being upright rather than on its side outweighs a misfit of this share. */
#define UPRIGHT_MISFIT 0.1

/* Sums over the differences of each sweep's angles from their mean. */
typedef struct {
    double measured2, predicted2, product, twist2;
    at_vec by_measured, by_predicted; /* each times the derivative by a turn */
    at_sym normal;
    int spare, twists;
} sums;

static void add_line(const at_lh_deck *deck, const at_lh_line *line, const at_mat *rotation,
                     sums *s)
{
    at_vec centre_m = {0};
    int seen = 0;
    double twist_rad = 0.0;
    for (int i = 0; i < AT_LH_SENSORS; i++) {
        if (!at_lh_is_seen(line->angles_rad[i])) continue;
        centre_m = at_add_scaled(centre_m, 1.0, deck->arms_m[i]);
        seen++;
    }
    for (int i = 0; i < AT_LH_SENSORS; i++) {
        if (!at_lh_is_seen(line->angles_rad[i])) continue;
        const at_vec arm_m =
            at_mat_apply(rotation, at_add_scaled(deck->arms_m[i], -1.0 / seen, centre_m));
        const at_vec by_turn = at_cross(arm_m, line->gradient);
        const double measured = line->angles_rad[i] - line->mean_rad;
        const double predicted = at_dot(line->gradient, arm_m);
        s->measured2 += measured * measured;
        s->predicted2 += predicted * predicted;
        s->product += measured * predicted;
        s->by_measured = at_add_scaled(s->by_measured, measured, by_turn);
        s->by_predicted = at_add_scaled(s->by_predicted, predicted, by_turn);
        at_sym_add_outer(&s->normal, by_turn);
        twist_rad += deck->twist[i] * measured;
    }
    s->spare += seen - 1;
    if (seen == AT_LH_SENSORS) s->twist2 += twist_rad * twist_rad, s->twists++;
}

static bool refine(const at_lh_deck *deck, const at_lh_line *lines, int count, at_lh_shape *shape)
{
    for (int step = 0;; step++) {
        const at_mat rotation = at_quat_matrix(shape->attitude);
        sums s = {0};
        for (int i = 0; i < count; i++) add_line(deck, &lines[i], &rotation, &s);
        if (!(s.predicted2 > 0.0 && s.measured2 > 0.0)) return false;
        shape->size = at_sqrt(s.measured2 / s.predicted2);
        if (step == STEPS) {
            const double left2 = 2.0 * (s.measured2 - shape->size * s.product);
            const double noise2 =
                s.twists ? s.twist2 / s.twists * at_max(s.spare - 4, s.twists) : 0.0;
            const double excused2 = at_min(noise2, at_square(MAX_NOISE_SHARE) * s.measured2);
            shape->misfit = at_sqrt(at_max(left2 - excused2, 0.0) / s.measured2);
            return true;
        }
        /* The size is free, so the part of a turn that only rescales the image is left to it. */
        const double damping = DAMPING * at_sym_trace(&s.normal);
        const at_vec along = s.by_predicted;
        at_sym rescaling = {0}, inverse, *n = &s.normal;
        at_sym_add_outer(&rescaling, at_scale(along, 1.0 / at_sqrt(s.predicted2)));
        n->xx += damping - rescaling.xx, n->xy -= rescaling.xy;
        n->yy += damping - rescaling.yy, n->xz -= rescaling.xz;
        n->zz += damping - rescaling.zz, n->yz -= rescaling.yz;
        if (at_sym_invert(n, &inverse) == 0.0) return false;
        const at_vec side = at_add_scaled(s.by_measured, -s.product / s.predicted2, along);
        const at_vec turn_rad = at_scale(at_sym_apply(&inverse, side), 1.0 / shape->size);
        const at_vec bounded = at_scale(turn_rad, 1.0 / at_sqrt(1.0 + at_dot(turn_rad, turn_rad)));
        shape->attitude = at_quat_multiply(at_lh_turn(bounded), shape->attitude);
    }
}

/* The turns that leave a tetrahedron as it is. */
static at_quat seed(int index)
{
    if (index < 4) return (at_quat){index == 0, index == 1, index == 2, index == 3};
    return (at_quat){0.5, index & 1 ? -0.5 : 0.5, index & 2 ? -0.5 : 0.5, index & 8 ? -0.5 : 0.5};
}

bool at_lh_fit_shape(const at_lh_deck *deck, const at_lh_line *lines, int count, at_vec up_in_body,
                     at_lh_shape *shape)
{
    double least = 1e30;
    for (int index = 0; index < SEEDS; index++) {
        at_lh_shape trial = {.attitude = seed(index)};
        if (!refine(deck, lines, count, &trial)) continue;
        const double upness = at_dot(at_quat_matrix(trial.attitude).row[2], at_unit(up_in_body));
        const double cost = at_square(trial.misfit) - at_square(UPRIGHT_MISFIT) * upness;
        if (cost < least) least = cost, *shape = trial;
    }
    return least < 1e30;
}
