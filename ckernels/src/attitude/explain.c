/* The smoothed shifts of the fixed LEDs and of the pivot are explained by twelve causes. Several of
 * those look nearly alike, so each has a prior in proportion to the drift that is seen: a still
 * camera gets no correction at all, and what cannot be told apart enters the covariance. */
#include "drift.h"

/* The sigma of each of the camera's other causes, over that of a slide. An assumption: a warming
 * camera mostly slides, yet an error from any one cause must stay within 2 sigmas. */
#define OTHER_CAUSES 0.5
/* A fixed LED's centroid has this much bias, which stays as long as the view does. */
#define FIXED_BIAS_PX 0.002
/* Errors as shares of the drift's size: from a fixed LED's height, known to 1 cm in a metre or so;
 * and from reading the platform's shift as the pivot's. */
#define FIXED_MODEL_ERROR 0.003
#define PIVOT_MODEL_ERROR 0.01
/* Chi-squares at which the pivot's shift enters the sigma, and at which it is corrected. */
#define SUSPECT_CHI2 10.0
#define MOVED_CHI2 25.0
/* The square of 5 sigmas: an LED, or the pivot, that the others do not explain. */
#define ODD_CHI2 25.0

/* causes . by_cause = value, with an error of one. */
typedef struct {
    double by_cause[AT_CAUSES], value;
    int led; /* or -1 for the pivot */
} equation;

static double fixed_variance_px2(const at_anchor *anchor)
{
    return anchor->shift_px2 + at_squared(FIXED_BIAS_PX);
}

/* The square of the shift that most of these LEDs show beyond 2 sigmas. */
static double fixed_size_px2(const at_drift_state *s, uint32_t leds)
{
    double sizes_px2[AT_MAX_FIXED_LEDS];
    int count = 0;
    for (; leds; leds &= leds - 1) {
        const at_anchor *a = &s->anchors[at_lowest_bit(leds)];
        const double size_px2 =
            at_squared(a->shift_px[0]) + at_squared(a->shift_px[1]) - 4.0 * fixed_variance_px2(a);
        int i = count++;
        for (; i > 0 && sizes_px2[i - 1] > size_px2; i--) sizes_px2[i] = sizes_px2[i - 1];
        sizes_px2[i] = size_px2;
    }
    return count ? at_max(sizes_px2[(count - 1) / 2], 0.0) : s->fixed_size_px2;
}

/* The square of the pivot's shift, or 0 if nothing suggests one. Also decides `pivot_moved`. */
static double pivot_size_px2(at_drift_state *s, const at_sym *covariance_px2)
{
    at_sym information;
    if (!s->pivot.frames || at_sym_invert(covariance_px2, &information) == 0.0) return 0.0;
    const at_vec shift_px = at_vec_of(s->pivot.state);
    const double chi2 =
        at_as_chi2(at_dot(shift_px, at_sym_apply(&information, shift_px)), s->freedom);
    s->pivot_moved = chi2 > (s->pivot_moved ? SUSPECT_CHI2 : MOVED_CHI2);
    if (chi2 < SUSPECT_CHI2) return 0.0;
    return at_dot(shift_px, shift_px) * (s->pivot_moved ? 1.0 : 1.0 - SUSPECT_CHI2 / chi2);
}

static int write_equations(const at_drifter *drift, uint32_t leds, at_sym pivot_px2,
                           double size_px2, equation *equations)
{
    const at_drift_model *m = &drift->model;
    equation *e = equations;
    for (; leds; leds &= leds - 1) {
        const int led = at_lowest_bit(leds);
        const at_anchor *a = &drift->state.anchors[led];
        const double scale =
            1.0 / at_sqrt(fixed_variance_px2(a) + at_squared(FIXED_MODEL_ERROR) * size_px2);
        for (int axis = 0; axis < 2; axis++, e++) {
            for (int c = 0; c < AT_CAUSES; c++)
                e->by_cause[c] = scale * m->fixed_by_cause[led][axis][c];
            e->value = scale * a->shift_px[axis];
            e->led = led;
        }
    }
    const at_sym unit = {1.0, 1.0, 1.0, 0.0, 0.0, 0.0};
    at_mat root;
    at_sym_add_scaled(&pivot_px2, at_squared(PIVOT_MODEL_ERROR) * size_px2, &unit);
    for (int k = 0; k < 3 && (k || at_sym_whiten(&pivot_px2, &root)); k++, e++) {
        for (int c = 0; c < AT_CAUSES; c++) {
            const at_vec shift_px = {m->effect_by_cause[0][c], m->effect_by_cause[1][c],
                                     m->effect_by_cause[2][c]};
            e->by_cause[c] = at_dot(root.row[k], shift_px);
        }
        e->value = at_dot(root.row[k], at_vec_of(drift->state.pivot.state));
        e->led = -1;
    }
    return (int)(e - equations);
}

/* Solves for the causes. Returns the equation that the others explain worst, if it is odd. */
static const equation *solve(const equation *equations, int count, double size_px2, double own_px2,
                             double *causes, double covariance[AT_CAUSES][AT_CAUSES])
{
    for (int c = 0; c < AT_CAUSES; c++) {
        causes[c] = 0.0;
        for (int j = 0; j < AT_CAUSES; j++) covariance[c][j] = 0.0;
        covariance[c][c] =
            c >= AT_OWN ? own_px2 : size_px2 * (c < AT_PAN ? 1.0 : at_squared(OTHER_CAUSES));
    }
    for (int i = 0; i < count && size_px2 > 0.0; i++)
        at_observe(AT_CAUSES, causes, covariance[0], equations[i].by_cause, equations[i].value,
                   1.0);

    const equation *oddest = NULL;
    double most_chi2 = ODD_CHI2;
    for (const equation *e = equations; e < equations + count; e++) {
        const double left2 = at_squared(e->value - at_over_causes(e->by_cause, causes));
        /* Leaving an equation out seldom makes its residual over ten times as many sigmas. */
        if (100.0 * left2 < most_chi2 || (e->led < 0 && own_px2 > 0.0)) continue;
        double redundancy = 1.0;
        for (int c = 0; c < AT_CAUSES; c++)
            redundancy -= e->by_cause[c] * at_over_causes(covariance[c], e->by_cause);
        if (left2 > most_chi2 * at_max(redundancy, 1e-4)) {
            most_chi2 = left2 / at_max(redundancy, 1e-4);
            oddest = e;
        }
    }
    return oddest;
}

static void name_knocked(at_drift_state *s, uint32_t in_view, uint32_t odd, int count)
{
    for (int led = 0; led < count; led++) {
        if (!(in_view >> led & 1)) continue;
        s->odd_s[led] = odd >> led & 1 ? s->odd_s[led] + at_min(s->explained_s, AT_HIDDEN_S) : 0.0;
        s->knocked &= ~(UINT32_C(1) << led);
        s->knocked |= (uint32_t)(s->odd_s[led] > AT_KNOCKED_S) << led;
    }
}

bool at_drift_explain(at_drifter *drift, const at_geometry *geometry)
{
    at_drift_state *s = &drift->state;
    const at_drift_model *m = &drift->model;
    if (s->explained_s < AT_EXPLAIN_EVERY_S) return false;
    uint32_t steady = 0, in_view = 0;
    for (int led = 0; led < geometry->rig.fixed_count; led++) {
        steady |= (uint32_t)(s->anchors[led].steady_frames == AT_PROBATION_FRAMES) << led;
        in_view |= (uint32_t)(s->anchors[led].unseen_s < AT_HIDDEN_S) << led;
    }
    in_view &= steady;
    const at_sym pivot_px2 = at_pivot_covariance_px2(&s->pivot);
    s->fixed_size_px2 = fixed_size_px2(s, in_view & ~s->knocked);
    const double size_px2 = at_max(s->fixed_size_px2, pivot_size_px2(s, &pivot_px2));

    equation equations[2 * AT_MAX_FIXED_LEDS + 3];
    double covariance[AT_CAUSES][AT_CAUSES], own_px2 = 0.0;
    uint32_t leds = steady & (in_view | ~s->knocked);
    for (;;) {
        const int count = write_equations(drift, leds, pivot_px2, size_px2, equations);
        const equation *odd = solve(equations, count, size_px2, own_px2, s->causes, covariance);
        if (!odd) break;
        if (odd->led >= 0)
            leds &= ~(UINT32_C(1) << odd->led);
        else
            own_px2 = size_px2 + 1e-12;
    }
    name_knocked(s, in_view, ~leds, geometry->rig.fixed_count);
    s->used = leds & in_view;
    s->significant = s->pivot_moved || s->fixed_size_px2 > 0.0;
    s->size_px = at_sqrt(size_px2);
    s->explained_s = 0.0;
    s->is_applied = false;

    for (int i = 0; i < AT_EFFECTS; i++) {
        double spread[AT_CAUSES];
        s->effects[i] = at_over_causes(m->effect_by_cause[i], s->causes);
        for (int c = 0; c < AT_CAUSES; c++)
            spread[c] = at_over_causes(covariance[c], m->effect_by_cause[i]);
        for (int j = 0; j <= i; j++)
            s->covariance[i][j] = s->covariance[j][i] =
                at_over_causes(spread, m->effect_by_cause[j]);
    }
    const bool applies = s->significant && !geometry->rig.leave_drift;
    const at_vec change_px =
        at_add_scaled(at_vec_of(s->applied), applies ? -1.0 : 0.0, at_vec_of(s->effects));
    return at_dot(change_px, change_px) > at_squared(AT_REFIT_PX);
}
