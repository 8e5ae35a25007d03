#include "grow.h"

#define MAX_ROUNDS 10
/* A gate up to about three times the narrowest that there can be. */
#define SMALL_DOUBT 20.0

/* Where an LED's spot may be: an ellipse about its image, as a covariance in units of the gate. */
typedef struct {
    double xx, yy, xy;
} gate;

static gate gate_of(const at_image *image, const at_match *match, double gate_px)
{
    const at_vec px = at_sym_apply(&match->inverse, image->x_by_turn);
    const at_vec py = at_sym_apply(&match->inverse, image->y_by_turn);
    /* An uncertain attitude moves the LED along an arc, which leaves the straight ellipse. */
    const double arm_px2 =
        at_dot(image->x_by_turn, image->x_by_turn) + at_dot(image->y_by_turn, image->y_by_turn);
    const double bend_per_px = 0.25 * gate_px * at_sym_trace(&match->inverse);
    const double own = 1.0 + arm_px2 * bend_per_px * bend_per_px;
    return (gate){own + at_dot(image->x_by_turn, px), own + at_dot(image->y_by_turn, py),
                  at_dot(image->x_by_turn, py)};
}

/* The spot deepest inside the gate, or -1. Sets *inside to how many are in it. */
static int nearest_spot(const at_scene *scene, const at_image *image, gate g, double gate_px,
                        int *inside)
{
    const double limit = gate_px * gate_px * (g.xx * g.yy - g.xy * g.xy);
    const double reach_px = gate_px * at_sqrt(g.yy);
    /* The spots are sorted by y. */
    int first = 0;
    for (int count = scene->spot_count; count > 1; count -= count / 2) {
        first += scene->spots[first + count / 2].y_px < image->y_px - reach_px ? count / 2 : 0;
    }
    int nearest = -1;
    double least = limit;
    *inside = 0;
    for (int i = first; i < scene->spot_count; i++) {
        const double x = scene->spots[i].x_px - image->x_px, y = scene->spots[i].y_px - image->y_px;
        if (y > reach_px) break;
        const double distance = g.yy * x * x - 2.0 * g.xy * x * y + g.xx * y * y;
        *inside += distance < limit;
        if (distance < least) {
            least = distance;
            nearest = i;
        }
    }
    return nearest;
}

bool at_grow(at_scene *scene, at_match *match, int needed, int32_t *work)
{
    const at_geometry *geometry = scene->geometry;
    const int leds = geometry->rig.led_count;
    const double gate_px = geometry->rig.max_residual_px;
    uint64_t tried = 0;

    for (int round = 0; round < MAX_ROUNDS; round++) {
        const at_mat n_from_b = at_quat_matrix(match->q);
        double doubt[AT_MAX_LEDS], least_doubt = 1e30;
        uint8_t spot_of_led[AT_MAX_LEDS];
        uint64_t found = 0;
        int possible = leds;
        bool all_sure = true;
        for (int led = 0; led < leds; led++) {
            at_image image;
            int spot = -1, inside = 0;
            gate g = {0};
            *work += 20;
            if (at_project(geometry, &n_from_b, led, &image)) {
                g = gate_of(&image, match, gate_px);
                spot = nearest_spot(scene, &image, g, gate_px, &inside);
            }
            if (spot < 0) {
                if (--possible < needed) return false;
                continue;
            }
            found |= at_bit(led);
            spot_of_led[led] = (uint8_t)spot;
            doubt[led] = (g.xx + g.yy) * inside;
            all_sure &= inside == 1 && doubt[led] <= SMALL_DOUBT;
            if (!(match->used & at_bit(led))) least_doubt = at_min(least_doubt, doubt[led]);
        }

        /* The surest LEDs join first, and narrow the gates of the rest. */
        uint64_t taken = 0;
        bool relabelled = false;
        for (uint64_t rest = found; rest; rest &= rest - 1) {
            const int led = at_lowest_bit(rest);
            const bool known = match->used & at_bit(led);
            if (!known && doubt[led] > at_max(SMALL_DOUBT, 3.0 * least_doubt)) continue;
            relabelled |= known && match->spot_of_led[led] != spot_of_led[led];
            match->spot_of_led[led] = spot_of_led[led];
            taken |= at_bit(led);
        }
        taken = at_without_shared_spots(match, taken);
        if (!relabelled && (taken == match->used || taken == tried)) break;
        match->used = tried = taken;
        if (all_sure) break;
        *work += 40 * at_count_bits(taken);
        if (!at_fit_roughly(scene, match)) return false;
    }
    return at_count_bits(match->used) >= needed;
}
