/* An LED stays on a sphere about the pivot, so a spot taken for an LED is at one of two points. Two
 * such points, if they are as far apart as their LEDs, give a rotation to verify.
 *
 * Not every pair of spots is needed. If the spots are split into G groups and all pairs within each
 * group are tried, any match of more than G spots has two in one group and is found. Groups are
 * merged until that covers every match good enough to rival the best.
 */
#include "search.h"

#include "grow.h"
#include "odds.h"

/* Roughly in distance tests; some tens of milliseconds. */
#define MAX_WORK 20000000
/* A match this many LEDs short of the best may still rival it. */
#define RIVAL_SHORTFALL 2
/* 2 degrees: two LEDs' own guess is seldom further than this from the match that it grows into. */
#define COS_SAME_GUESS 0.99939
/* 5 degrees: the same while a rolling shutter skews the spots. */
#define COS_SAME_SKEWED_GUESS 0.9962

static void sort_by_y(at_scene *scene)
{
    for (int i = 1; i < scene->spot_count; i++) {
        const at_ideal_spot spot = scene->spots[i];
        const at_spot measured = scene->measured[i];
        int j = i;
        for (; j > 0 && scene->spots[j - 1].y_px > spot.y_px; j--) {
            scene->spots[j] = scene->spots[j - 1];
            scene->measured[j] = scene->measured[j - 1];
        }
        scene->measured[j] = measured;
        scene->spots[j] = spot;
    }
}

static double tolerance_m(const at_geometry *geometry, const at_ray *ray)
{
    return 0.6 * geometry->rig.max_residual_px * ray->pixel_m;
}

/* Writes up to `most` placings of the ray's spot, and returns how many. */
static int place(const at_geometry *geometry, const at_ray *ray, at_placing *placings, int most)
{
    const double miss_m2 = at_dot(ray->nearest_m, ray->nearest_m),
                 across_m = tolerance_m(geometry, ray);
    int count = 0;
    for (int i = 0; i < geometry->rig.led_count; i++) {
        const at_led *led = &geometry->leds[i];
        const double half_chord_m2 = led->radius_m * led->radius_m - miss_m2;
        const double slack_m2 = (2.0 * led->radius_m + across_m) * across_m;
        if (half_chord_m2 < -slack_m2) continue;
        /* Near the sphere's limb a small error across the ray is a large one along it. */
        const double half_chord_m = at_sqrt(at_max(half_chord_m2, 0.0));
        const double slack_m = slack_m2 / at_max(1.5 * half_chord_m, at_sqrt(slack_m2));
        for (int side = -1; side <= (half_chord_m > 0.0 ? 1 : 0); side += 2) {
            const at_vec point_n_m =
                at_add_scaled(ray->nearest_m, side * half_chord_m, ray->direction);
            const double room_m = slack_m + across_m;
            if (point_n_m.z < led->lowest_m - room_m || point_n_m.z > led->highest_m + room_m)
                continue;
            placings[count++] = (at_placing){point_n_m, slack_m, i};
            if (count == most) return count;
        }
    }
    return count;
}

/* Orthonormal rows along a + b, in the plane of a and b, and across it. False if they are in line.
 */
static bool triad(at_vec a, at_vec b, at_mat *axes)
{
    const at_vec across = at_cross(a, b);
    if (!(at_dot(across, across) > 1e-10 * at_dot(a, a) * at_dot(b, b))) return false;
    axes->row[0] = at_unit(at_add_scaled(a, 1.0, b));
    axes->row[2] = at_unit(across);
    axes->row[1] = at_cross(axes->row[2], axes->row[0]);
    return true;
}

static bool rotation_from(const at_geometry *geometry, const at_placing *a, const at_placing *b,
                          at_quat *q)
{
    at_mat in_b, in_n, n_from_b = {{{0}}};
    if (!triad(geometry->leds[a->led].from_pivot_m, geometry->leds[b->led].from_pivot_m, &in_b))
        return false;
    if (!triad(a->point_n_m, b->point_n_m, &in_n)) return false;
    for (int i = 0; i < 3; i++) {
        n_from_b.row[0] = at_add_scaled(n_from_b.row[0], in_n.row[i].x, in_b.row[i]);
        n_from_b.row[1] = at_add_scaled(n_from_b.row[1], in_n.row[i].y, in_b.row[i]);
        n_from_b.row[2] = at_add_scaled(n_from_b.row[2], in_n.row[i].z, in_b.row[i]);
    }
    *q = at_quat_from_matrix(&n_from_b);
    return true;
}

static int shared_labels(const at_match *a, const at_match *b)
{
    int count = 0;
    for (uint64_t rest = a->used & b->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        count += a->spot_of_led[led] == b->spot_of_led[led];
    }
    return count;
}

/* One answer reached twice, perhaps with a stray spot more or less. */
static bool same_answer(const at_match *a, const at_match *b)
{
    const double noise_px2 = at_max(at_max(at_variance_px2(a), at_variance_px2(b)), 0.01);
    const double apart_rad2 = 2.0 * (1.0 - at_quat_cos_between(a->q, b->q));
    const double noise_rad2 =
        noise_px2 * at_max(at_sym_trace(&a->inverse), at_sym_trace(&b->inverse));
    return apart_rad2 < 25.0 * noise_rad2 && 2 * shared_labels(a, b) > at_count_bits(a->used);
}

static void remember(at_search *search, const at_scene *scene, const at_match *match)
{
    const at_candidate fresh = {*match, at_odds_over_chance(scene, match)};
    const int listed = at_count_bits(match->used) - RIVAL_SHORTFALL;
    if (fresh.odds > AT_ODDS_OVER_CHANCE && listed > search->listed_leds)
        search->listed_leds = listed;

    at_candidate *weakest = search->candidates;
    for (at_candidate *old = search->candidates; old < search->candidates + search->count; old++) {
        if (same_answer(match, &old->match)) {
            if (fresh.odds > old->odds) *old = fresh;
            return;
        }
        if (old->odds < weakest->odds) weakest = old;
    }
    if (search->count < AT_MAX_CANDIDATES) {
        search->candidates[search->count++] = fresh;
        return;
    }
    search->overflowed = true;
    if (fresh.odds > weakest->odds) *weakest = fresh;
}

static bool already_grown(const at_search *search, const at_scene *scene, const at_match *guess)
{
    const double cos_same = scene->skewed ? COS_SAME_SKEWED_GUESS : COS_SAME_GUESS;
    for (int i = 0; i < search->count; i++) {
        const at_match *known = &search->candidates[i].match;
        if (at_quat_cos_between(known->q, guess->q) > cos_same &&
            shared_labels(known, guess) == 2 && at_count_bits(known->used) > search->listed_leds) {
            return true;
        }
    }
    return false;
}

static void try_guess(at_search *search, at_scene *scene, at_match *guess)
{
    search->work += 150;
    if (already_grown(search, scene, guess) || !at_fit_roughly(scene, guess)) return;
    if (!at_grow(scene, guess, search->listed_leds, &search->work)) return;
    search->work += 150 * at_count_bits(guess->used);
    if (at_fit_exactly(scene, guess) &&
        at_quat_cos_tilt(guess->q) >= scene->geometry->cos_tilt_searched) {
        remember(search, scene, guess);
    }
}

static void try_pair(at_search *search, at_scene *scene, int spot_a, int spot_b)
{
    const at_geometry *geometry = scene->geometry;
    const at_ray *ray_a = &search->rays[spot_a], *ray_b = &search->rays[spot_b];
    const int count_a = place(geometry, ray_a, search->placings[0], 2 * AT_MAX_LEDS);
    const int count_b = place(geometry, ray_b, search->placings[1], 2 * AT_MAX_LEDS);
    const double across_m = tolerance_m(geometry, ray_a) + tolerance_m(geometry, ray_b);
    search->work += count_a * count_b + 10 * geometry->rig.led_count;

    for (const at_placing *a = search->placings[0]; a < search->placings[0] + count_a; a++) {
        for (const at_placing *b = search->placings[1]; b < search->placings[1] + count_b; b++) {
            const at_vec seen = at_add_scaled(a->point_n_m, -1.0, b->point_n_m);
            const at_vec built = at_add_scaled(geometry->leds[a->led].from_pivot_m, -1.0,
                                               geometry->leds[b->led].from_pivot_m);
            const double built_m2 = at_dot(built, built), along_m = a->slack_m + b->slack_m;
            const double excess_m2 = at_abs(at_dot(seen, seen) - built_m2) - along_m * along_m -
                                     2.0 * (at_abs(at_dot(seen, ray_a->direction)) * a->slack_m +
                                            at_abs(at_dot(seen, ray_b->direction)) * b->slack_m);
            if (excess_m2 > 0.0 && excess_m2 * excess_m2 > 4.0 * built_m2 * across_m * across_m)
                continue;

            at_match guess;
            if (a->led == b->led || !rotation_from(geometry, a, b, &guess.q)) continue;
            const double doubt_rad = at_min(1.0, (along_m + across_m) / at_sqrt(built_m2));
            if (at_quat_cos_tilt(guess.q) < geometry->cos_tilt_searched - doubt_rad) continue;
            guess.used = at_bit(a->led) | at_bit(b->led);
            guess.spot_of_led[a->led] = (uint8_t)spot_a;
            guess.spot_of_led[b->led] = (uint8_t)spot_b;
            try_guess(search, scene, &guess);
            if (search->work > MAX_WORK) return;
        }
    }
}

/* Swaps to the front of `order` the spot whose ray passes furthest from a point. */
static void bring_furthest(const at_search *search, uint8_t *order, int count, at_vec from_n_m)
{
    int furthest = 0;
    double most_m2 = 0.0;
    for (int i = 0; i < count; i++) {
        const at_vec apart = at_add_scaled(search->rays[order[i]].nearest_m, -1.0, from_n_m);
        if (at_dot(apart, apart) > most_m2) {
            most_m2 = at_dot(apart, apart);
            furthest = i;
        }
    }
    const uint8_t first = order[0];
    order[0] = order[furthest];
    order[furthest] = first;
}

/* Lists the spots that some LED can reach, the outermost first and each beside the one furthest
 * from it: few pairs of LEDs are that far apart, and a distant pair fixes the rotation best. */
static int order_spots(at_search *search, const at_scene *scene, uint8_t order[AT_MAX_SPOTS])
{
    int count = 0;
    for (int i = 0; i < scene->spot_count; i++) {
        at_ray *ray = &search->rays[i];
        if (at_ray_through(scene->geometry, (at_xy){scene->spots[i].x_px, scene->spots[i].y_px},
                           ray) &&
            place(scene->geometry, ray, search->placings[0], 1)) {
            order[count++] = (uint8_t)i;
        }
    }
    for (int i = 0; i < count; i++) {
        const at_vec pivot = {0.0, 0.0, 0.0};
        bring_furthest(search, order + i, count - i,
                       i % 2 ? search->rays[order[i - 1]].nearest_m : pivot);
    }
    return count;
}

bool at_search_run(at_search *search, at_scene *scene)
{
    sort_by_y(scene);
    uint8_t order[AT_MAX_SPOTS];
    const int spots = order_spots(search, scene, order), leds = scene->geometry->rig.led_count;

    /* A few LEDs matched among many spots unexplained would be the wrong rig, not an attitude. */
    const int half = ((spots < leds ? spots : leds) + 1) / 2;
    search->least_leds = half > AT_MIN_LEDS ? half : AT_MIN_LEDS;
    search->listed_leds = half - 1 > AT_MIN_LEDS ? half - 1 : AT_MIN_LEDS;
    search->count = 0;
    search->overflowed = false;
    search->work = 0;

    int groups = spots;
    for (int size = 1; size < spots; size *= 2) {
        for (int start = 0; start + size < spots; start += 2 * size) {
            /* Any match that could be the answer, or tie with it, gets more than one pair: one may
             * be ill-conditioned. */
            const int listed = search->listed_leds;
            if (groups < (listed > search->least_leds ? listed : search->least_leds - 2))
                return true;
            for (int a = start; a < start + size; a++) {
                for (int b = start + size; b < start + 2 * size && b < spots; b++) {
                    try_pair(search, scene, order[a], order[b]);
                    if (search->work > MAX_WORK) return false;
                }
            }
            groups--;
        }
    }
    return true;
}
