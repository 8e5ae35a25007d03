#include "fit.h"

/* What is left after a step this small is below a thousandth of an arcsecond. */
#define EXACT_STEP_RAD 3e-6
#define ROUGH_STEP_RAD 3e-3
/* As if the start were known to 0.3 rad against 1 px of noise: two LEDs may barely fix the tilt. */
#define ROUGH_DAMPING 10.0
#define FEW_LEDS 12
/* One clean frame in 10,000 loses an LED as an outlier; of few LEDs, one in a million, because the
 * rest would then fit so well by chance that the sigmas would be far too small. */
#define LOG_FALSE_REJECTION (-9.2)
#define LOG_FALSE_REJECTION_OF_FEW (-13.8)
/* An outlier this small does no harm, and noise-free spots have no scale of their own. */
#define HARMLESS_PX 0.03
/* Nor is an LED an outlier within this many sigmas of the rig's unmodelled error. */
#define USUAL_SIGMAS 3.5

typedef double residuals[AT_MAX_LEDS][2];

uint64_t at_without_shared_spots(const at_match *match, uint64_t leds)
{
    uint64_t once[AT_MAX_SPOTS / 64] = {0}, twice[AT_MAX_SPOTS / 64] = {0};
    for (uint64_t rest = leds; rest; rest &= rest - 1) {
        const int spot = match->spot_of_led[at_lowest_bit(rest)];
        twice[spot / 64] |= once[spot / 64] & at_bit(spot % 64);
        once[spot / 64] |= at_bit(spot % 64);
    }
    for (uint64_t rest = leds; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest), spot = match->spot_of_led[led];
        if (twice[spot / 64] & at_bit(spot % 64)) leds &= ~at_bit(led);
    }
    return leds;
}

static bool linearise(at_scene *scene, const at_match *match)
{
    const at_mat n_from_b = at_quat_matrix(match->q);
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        at_image *image = &scene->images[led];
        const at_ideal_spot *spot = &scene->spots[match->spot_of_led[led]];
        if (!at_project_at(scene->geometry, &n_from_b, led, spot->delay_s, image)) return false;
        scene->residual_px[led][0] = spot->x_px - image->x_px;
        scene->residual_px[led][1] = spot->y_px - image->y_px;
    }
    return true;
}

/* Solves the normal equations, and updates the residuals to first order. Leaves match->q alone. */
static bool solve(const at_image *images, residuals residual_px, double damping, at_match *match,
                  at_vec *step_rad)
{
    at_sym normal = {damping, damping, damping, 0.0, 0.0, 0.0};
    at_vec pull = {0.0, 0.0, 0.0};
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        at_sym_add_outer(&normal, images[led].x_by_turn);
        at_sym_add_outer(&normal, images[led].y_by_turn);
        pull = at_add_scaled(pull, residual_px[led][0], images[led].x_by_turn);
        pull = at_add_scaled(pull, residual_px[led][1], images[led].y_by_turn);
    }
    match->determinant = at_sym_invert(&normal, &match->inverse);
    if (match->determinant == 0.0) return false;
    const at_vec step = at_sym_apply(&match->inverse, pull);

    double squares_px2 = 0.0;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        const double x = residual_px[led][0] -= at_dot(images[led].x_by_turn, step);
        const double y = residual_px[led][1] -= at_dot(images[led].y_by_turn, step);
        match->residual_px2[led] = (float)(x * x + y * y);
        squares_px2 += x * x + y * y;
    }
    match->squares_px2 = squares_px2;
    *step_rad = step;
    return true;
}

/* Returns the square of the last step, or a negative number on failure. */
static double iterate(at_scene *scene, at_match *match, double damping, double enough_rad,
                      int steps)
{
    double step_rad2 = -1.0;
    for (int i = 0; i < steps; i++) {
        at_vec step;
        if (!linearise(scene, match)) return -1.0;
        if (!solve(scene->images, scene->residual_px, damping, match, &step)) return -1.0;
        match->q = at_quat_nudge(match->q, step);
        step_rad2 = at_dot(step, step);
        if (step_rad2 < enough_rad * enough_rad) break;
    }
    return step_rad2;
}

static int furthest_led(const at_match *match)
{
    int worst = at_lowest_bit(match->used);
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        if (match->residual_px2[led] > match->residual_px2[worst]) worst = led;
    }
    return worst;
}

/* One LED at a time, since a far spot drags the others' residuals with it. */
static bool drop_furthest_if_beyond_gate(const at_scene *scene, at_match *match)
{
    const double gate_px = scene->geometry->rig.max_residual_px;
    const int worst = furthest_led(match);
    if ((double)match->residual_px2[worst] <= gate_px * gate_px) return false;
    match->used &= ~at_bit(worst);
    return true;
}

bool at_fit_roughly(at_scene *scene, at_match *match)
{
    do {
        if (at_count_bits(match->used) < 2) return false;
        if (iterate(scene, match, ROUGH_DAMPING, ROUGH_STEP_RAD, 4) < 0.0) return false;
    } while (drop_furthest_if_beyond_gate(scene, match));
    return true;
}

static bool converge(at_scene *scene, at_match *match)
{
    if (at_count_bits(match->used) < AT_MIN_LEDS) return false;
    const double enough_rad = scene->skewed ? ROUGH_STEP_RAD : EXACT_STEP_RAD;
    const double step_rad2 = iterate(scene, match, 0.0, enough_rad, 12);
    /* A weakly fixed tilt converges slowly; a step far inside the noise is then good enough. */
    const double noise_rad2 = at_variance_px2(match) * at_sym_trace(&match->inverse);
    return step_rad2 >= 0.0 && step_rad2 < at_max(enough_rad * enough_rad, 1e-3 * noise_rad2);
}

/* By how much the sum of squares falls if this LED is left out. */
static double gain_without_px2(const at_image *image, const double residual_px[2],
                               const at_sym *inverse)
{
    const at_vec px = at_sym_apply(inverse, image->x_by_turn);
    const at_vec py = at_sym_apply(inverse, image->y_by_turn);
    const double xx = 1.0 - at_dot(image->x_by_turn, px), yy = 1.0 - at_dot(image->y_by_turn, py);
    const double xy = -at_dot(image->x_by_turn, py), determinant = xx * yy - xy * xy;
    const double x = residual_px[0], y = residual_px[1];
    return determinant > 1e-9 ? (yy * x * x - 2.0 * xy * x * y + xx * y * y) / determinant : 0.0;
}

/* Or -1 if all are harmless. Among few LEDs an outlier pulls the fit so far that its own residual
 * need not be the largest. */
static int most_harmful_led(const at_image *images, residuals residual_px, const at_match *match,
                            double harmless_px)
{
    const bool few = at_count_bits(match->used) < FEW_LEDS;
    int worst = -1;
    double most_px2 = harmless_px * harmless_px;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        const double harm_px2 =
            few ? gain_without_px2(&images[led], residual_px[led], &match->inverse)
                : (double)match->residual_px2[led];
        if (harm_px2 > most_px2) {
            most_px2 = harm_px2;
            worst = led;
        }
    }
    return worst;
}

/* Rosner's procedure: peel off up to a third of the LEDs, worst first, and reject down to the last
 * that an F test finds significant. Testing only the first would let outliers mask one another. */
static uint64_t inliers(const at_scene *scene, const at_match *match)
{
    at_match trial = *match;
    residuals residual_px;
    for (uint64_t rest = match->used; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        residual_px[led][0] = scene->residual_px[led][0];
        residual_px[led][1] = scene->residual_px[led][1];
    }
    const int count = at_count_bits(match->used);
    const double log_limit =
        (count < FEW_LEDS ? LOG_FALSE_REJECTION_OF_FEW : LOG_FALSE_REJECTION) - at_log(count);
    const double harmless_px =
        at_max(HARMLESS_PX, USUAL_SIGMAS * scene->geometry->rig.unmodelled_px);
    uint64_t kept = match->used;
    for (int left = count - 1; left >= AT_MIN_LEDS && 3 * left >= 2 * count; left--) {
        const int worst = most_harmful_led(scene->images, residual_px, &trial, harmless_px);
        if (worst < 0) break;
        const double before_px2 = trial.squares_px2;
        at_vec step;
        trial.used &= ~at_bit(worst);
        if (!solve(scene->images, residual_px, 0.0, &trial, &step)) break;
        const double ratio = at_max(trial.squares_px2 / before_px2, 1e-30);
        if (0.5 * at_degrees_of_freedom(trial.used) * at_log(ratio) < log_limit) kept = trial.used;
    }
    return kept;
}

bool at_fit_exactly(at_scene *scene, at_match *match)
{
    if (!converge(scene, match)) {
        /* Far spots can keep the fit from settling; the rough fit sheds them. */
        if (!at_fit_roughly(scene, match) || !converge(scene, match)) return false;
    }
    while (drop_furthest_if_beyond_gate(scene, match)) {
        if (!at_fit_roughly(scene, match) || !converge(scene, match)) return false;
    }
    match->gated = match->used;
    if (scene->skewed) return true;
    match->used = inliers(scene, match);
    return match->used == match->gated || converge(scene, match);
}
