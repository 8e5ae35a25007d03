#include "follow.h"

/* What a start or a knock leaves open. A camera that warms by 0.1 K a second slides by 0.014 px. */
#define UNKNOWN_SHIFT_PX2 (50.0 * 50.0)
#define UNKNOWN_SPEED_PX2_S2 (0.02 * 0.02)
/* The random walk of the speed: the least that follows half a pixel in a minute without a lag that
 * shows. With centroids good to 0.01 px, the filters then remember about 3 s. */
#define WANDER_PX2_S3 1e-7
/* Unwatched, a speed dies away like a warming camera's. */
#define SPEED_LIFE_S 60.0
/* A jump, and a trend that the line does not follow, each about once in a million frames of noise.
 */
#define JUMP_CHI2 30.0
#define TREND_CHI2 30.0
#define TREND_WEIGHT 0.1
#define TREND_VARIANCE (TREND_WEIGHT / (2.0 - TREND_WEIGHT))
/* An LED's noise is a running mean over about a second, within these limits. */
#define NOISE_WEIGHT 0.02
#define LEAST_NOISE_PX2 (0.001 * 0.001)
#define MOST_NOISE_PX2 (0.3 * 0.3)
/* The rig's errors are new after a turn of this size, and are averaged over this many frames. */
#define VIEW_RAD 0.3
#define BIAS_FRAMES 250.0
/* Sag and the LEDs' own quirks also move all spots together, by about this share of that variance.
 */
#define COMMON_BIAS 0.4

/* What warming adds in the first half second. */
#define ZERO_PX2 (0.003 * 0.003)

enum { SHIFT = 0, SPEED = 3, BIAS = 6 };

void at_anchor_restart(at_anchor *anchor)
{
    anchor->speed_px_s[0] = anchor->speed_px_s[1] = anchor->trend[0] = anchor->trend[1] = 0.0;
    anchor->shift_px2 = UNKNOWN_SHIFT_PX2;
    anchor->both_px2_s = 0.0;
    anchor->speed_px2_s2 = UNKNOWN_SPEED_PX2_S2;
}

void at_anchor_wait(at_anchor *a, double step_s)
{
    const double kept = SPEED_LIFE_S / (SPEED_LIFE_S + step_s), t = kept * step_s;
    const double wander = WANDER_PX2_S3 * step_s;
    for (int axis = 0; axis < 2; axis++) {
        a->shift_px[axis] += t * a->speed_px_s[axis];
        a->speed_px_s[axis] *= kept;
    }
    a->shift_px2 += t * (2.0 * a->both_px2_s + t * (a->speed_px2_s2 + wander / 3.0));
    a->both_px2_s = kept * (a->both_px2_s + t * a->speed_px2_s2) + 0.5 * t * wander;
    a->speed_px2_s2 = kept * kept * a->speed_px2_s2 + wander;
    a->unseen_s += step_s;
}

/* In sigmas. */
static at_vec innovation(const at_anchor *a, at_xy shift)
{
    const at_vec miss_px = {shift.x_px - a->shift_px[0], shift.y_px - a->shift_px[1], 0.0};
    return at_scale(miss_px, 1.0 / at_sqrt(a->shift_px2 + a->noise_px2));
}

static void anchor_see(at_anchor *a, at_xy shift, at_vec sigmas)
{
    const double miss_px[2] = {shift.x_px - a->shift_px[0], shift.y_px - a->shift_px[1]};
    a->trend[0] += TREND_WEIGHT * (sigmas.x - a->trend[0]);
    a->trend[1] += TREND_WEIGHT * (sigmas.y - a->trend[1]);
    if (a->trend[0] * a->trend[0] + a->trend[1] * a->trend[1] > TREND_CHI2 * TREND_VARIANCE)
        at_anchor_restart(a);
    if (a->shift_px2 < a->noise_px2) {
        a->noise_px2 *= 1.0 + NOISE_WEIGHT * (0.5 * at_dot(sigmas, sigmas) - 1.0);
    }
    a->noise_px2 = at_min(at_max(a->noise_px2, LEAST_NOISE_PX2), MOST_NOISE_PX2);

    const double scale = 1.0 / (a->shift_px2 + a->noise_px2);
    for (int axis = 0; axis < 2; axis++) {
        a->shift_px[axis] += a->shift_px2 * scale * miss_px[axis];
        a->speed_px_s[axis] += a->both_px2_s * scale * miss_px[axis];
    }
    a->speed_px2_s2 -= a->both_px2_s * a->both_px2_s * scale;
    a->both_px2_s *= a->noise_px2 * scale;
    a->shift_px2 *= a->noise_px2 * scale;
    a->unseen_s = 0.0;
    a->steady_frames += a->steady_frames < AT_PROBATION_FRAMES;
}

bool at_anchors_see(at_anchor *anchors, int count, uint32_t seen, const at_xy *shifts)
{
    at_vec sigmas[AT_MAX_FIXED_LEDS], sum = {0.0, 0.0, 0.0};
    int steady = 0, leapt = 0;
    for (uint32_t rest = seen; rest; rest &= rest - 1) {
        const int i = at_lowest_bit(rest);
        sigmas[i] = innovation(&anchors[i], shifts[i]);
        const bool leaps = at_dot(sigmas[i], sigmas[i]) > JUMP_CHI2;
        if (anchors[i].steady_frames < AT_PROBATION_FRAMES) continue;
        *(leaps ? &leapt : &steady) += 1;
        if (!leaps) sum = at_add_scaled(sum, 1.0, sigmas[i]);
    }
    const bool together = (leapt >= 2 && leapt >= steady) || at_dot(sum, sum) > JUMP_CHI2 * steady;
    for (int i = 0; i < count; i++) {
        at_anchor *anchor = &anchors[i];
        const bool is_seen = seen >> i & 1;
        const bool leaps = is_seen && at_dot(sigmas[i], sigmas[i]) > JUMP_CHI2;
        /* It may just be noisier than was thought, or the mount may be shaking. */
        if (leaps) anchor->noise_px2 *= 1.5;
        if (leaps && !together) anchor->steady_frames = 0;
        if (leaps || together) at_anchor_restart(anchor);
        if (is_seen)
            anchor_see(anchor, shifts[i], leaps || together ? (at_vec){0, 0, 0} : sigmas[i]);
    }
    return together;
}

void at_pivot_forget(at_pivot *pivot)
{
    AT_MEMSET(pivot->state, 0, sizeof pivot->state);
    AT_MEMSET(pivot->covariance, 0, sizeof pivot->covariance);
    for (int i = BIAS; i < AT_PIVOT_STATES; i++) pivot->covariance[i][i] = 1.0;
    at_pivot_restart(pivot);
}

void at_pivot_restart(at_pivot *pivot)
{
    for (int i = 0; i < BIAS; i++) {
        for (int j = 0; j < AT_PIVOT_STATES; j++)
            pivot->covariance[i][j] = pivot->covariance[j][i] = 0.0;
        pivot->covariance[i][i] = i < SPEED ? UNKNOWN_SHIFT_PX2 : UNKNOWN_SPEED_PX2_S2;
    }
    for (int i = 0; i < 3; i++) pivot->state[SPEED + i] = pivot->trend[i] = 0.0;
}

/* Multiplies a state by `kept`, and adds a variance to it. */
static void fade(at_pivot *pivot, int i, double kept, double variance)
{
    pivot->state[i] *= kept;
    for (int j = 0; j < AT_PIVOT_STATES; j++) pivot->covariance[i][j] *= kept;
    for (int j = 0; j < AT_PIVOT_STATES; j++) pivot->covariance[j][i] *= kept;
    pivot->covariance[i][i] += variance;
}

void at_pivot_wait(at_pivot *pivot, double step_s)
{
    const double kept = SPEED_LIFE_S / (SPEED_LIFE_S + step_s), t = kept * step_s;
    double(*p)[AT_PIVOT_STATES] = pivot->covariance;
    for (int i = 0; i < 3; i++) {
        pivot->state[SHIFT + i] += t * pivot->state[SPEED + i];
        for (int j = 0; j < AT_PIVOT_STATES; j++) p[SHIFT + i][j] += t * p[SPEED + i][j];
        for (int j = 0; j < AT_PIVOT_STATES; j++) p[j][SHIFT + i] += t * p[j][SPEED + i];
        p[SHIFT + i][SHIFT + i] += WANDER_PX2_S3 * step_s * t * t / 3.0;
        fade(pivot, SPEED + i, kept, WANDER_PX2_S3 * step_s);
    }
}

/* Returns the innovations' chi-square. */
static double pivot_update(at_pivot *pivot, const at_pivot_equation equations[3])
{
    double chi2 = 0.0;
    for (int k = 0; k < 3; k++) {
        const at_pivot_equation *e = &equations[k];
        const at_vec h = e->by_shift;
        const double row[AT_PIVOT_STATES] = {h.x,
                                             h.y,
                                             h.z,
                                             0.0,
                                             0.0,
                                             0.0,
                                             e->bias_px * (k == 0),
                                             e->bias_px * (k == 1),
                                             e->bias_px * (k == 2)};
        const double sigmas = at_observe(AT_PIVOT_STATES, pivot->state, pivot->covariance[0], row,
                                         e->value_px, e->white_px2);
        pivot->trend[k] += TREND_WEIGHT * (sigmas - pivot->trend[k]);
        chi2 += sigmas * sigmas;
    }
    return chi2;
}

bool at_pivot_see(at_pivot *pivot, const at_pivot_equation equations[3], double turned_rad,
                  double renewal, double freedom)
{
    const double same_view = VIEW_RAD / (VIEW_RAD + turned_rad);
    const double kept = at_min(same_view, at_sqrt(1.0 - at_min(at_max(renewal, 0.0), 1.0)));
    pivot->views += 1.0 - same_view;
    pivot->frames = at_min(pivot->frames + 1.0, BIAS_FRAMES);
    at_sym information = {0};
    for (int k = 0; k < 3; k++) {
        fade(pivot, BIAS + k, kept, 1.0 - kept * kept);
        at_sym_add_outer(&information, at_scale(equations[k].by_shift, 1.0 / equations[k].bias_px));
    }
    at_sym_add_scaled(&information, -1.0, &pivot->bias_information);
    at_sym_add_scaled(&pivot->bias_information, 1.0 / pivot->frames, &information);

    const at_pivot before = *pivot;
    const double chi2 = pivot_update(pivot, equations);
    const bool jumped = chi2 > JUMP_CHI2 && at_as_chi2(chi2, freedom) > JUMP_CHI2;
    const at_vec trend = {pivot->trend[0], pivot->trend[1], pivot->trend[2]};
    if (jumped || at_dot(trend, trend) > TREND_CHI2 * TREND_VARIANCE) {
        *pivot = before;
        at_pivot_restart(pivot);
        pivot_update(pivot, equations);
    }
    return jumped;
}

void at_pivot_zero(at_pivot *pivot)
{
    for (int k = 0; k < 3; k++) {
        double row[AT_PIVOT_STATES] = {0};
        row[SHIFT + k] = 1.0;
        at_observe(AT_PIVOT_STATES, pivot->state, pivot->covariance[0], row, 0.0, ZERO_PX2);
    }
}

at_sym at_pivot_covariance_px2(const at_pivot *pivot)
{
    const double(*p)[AT_PIVOT_STATES] = pivot->covariance;
    at_sym covariance = {p[0][0], p[1][1], p[2][2], p[0][1], p[0][2], p[1][2]}, floor;
    /* A platform keeps coming back to the same views, so their errors never average away. */
    if (at_sym_invert(&pivot->bias_information, &floor) == 0.0)
        floor = (at_sym){UNKNOWN_SHIFT_PX2, UNKNOWN_SHIFT_PX2, UNKNOWN_SHIFT_PX2, 0.0, 0.0, 0.0};
    at_sym_add_scaled(&floor, COMMON_BIAS * pivot->bias_px2,
                      &(at_sym){1.0, 1.0, 1.0, 0.0, 0.0, 0.0});
    at_sym_add_scaled(&covariance, 0.5 * pivot->unknown_share, &floor);
    return covariance;
}
