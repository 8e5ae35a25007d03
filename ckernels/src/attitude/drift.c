/* The smoothed shifts of the fixed LEDs and of the pivot are explained by twelve causes. Several of
 * those look nearly alike, so each has a prior in proportion to the drift that is seen: a still
 * camera gets no correction at all, and what cannot be told apart enters the covariance. */
#include "drift.h"

/* The sensor slides behind the lens; the scene turns about the camera, and shifts; the focal length
 * grows; the pivot shifts against the fixed LEDs. */
enum { SLIDE = 0, PAN = 2, TURN = 4, SHIFT = 5, ZOOM = 8, OWN = 9 };

/* The sigma of each of the camera's other causes, over that of a slide. Studies of warming cameras
 * find mostly a moving principal point (Elias et al., Sensors 20(3):643). */
#define OTHER_CAUSES 0.5
/* Turn and zoom are measured in pixels at this share of the image's diagonal from its centre. */
#define REFERENCE_RADIUS 0.4
/* Centroids have this much bias, which stays for as long as the view does. */
#define LEAST_BIAS_PX 0.003
#define FIXED_BIAS_PX 0.002
/* Errors as shares of the drift's size: from a fixed LED's height, known to 1 cm in a metre or so;
 * from reading the platform's shift as the pivot's; from one linear step. */
#define FIXED_MODEL_ERROR 0.003
#define PIVOT_MODEL_ERROR 0.01
#define LINEAR_STEP_ERROR 0.02
/* Chi-squares at which the pivot's shift enters the sigma, and at which it is corrected. */
#define SUSPECT_CHI2 10.0
#define MOVED_CHI2 25.0
/* The square of 5 sigmas: an LED, or the pivot, that the others do not explain. */
#define ODD_CHI2 25.0
/* What a calibration's estimate of the rig's errors is worth, in degrees of freedom. */
#define CALIBRATED_FREEDOM 50.0
/* A smaller turn than the first is noise; after the second, any error of the rig may be new. */
#define JITTER_RAD 2e-3
#define SMALL_STEP_RAD 0.05
/* By this frame the noise is known. */
#define ZERO_FRAME 24.0
/* These show a slide, a turn and a zoom, and each other's faults. */
#define ENOUGH_FIXED_LEDS 3
#define EXPLAIN_EVERY_S 0.06
/* An LED is hidden once unseen for this long, and knocked once odd for this long. */
#define HIDDEN_S 0.5
#define KNOCKED_S 1.0
/* A smaller change waits for the next frame. */
#define REFIT_PX 0.01
/* Before any frame has shown the noise. */
#define USUAL_NOISE_PX2 (0.05 * 0.05)

/* causes . by_cause = value, with an error of one. */
typedef struct {
    double by_cause[AT_CAUSES], value;
    int led; /* or -1 for the pivot */
} equation;

static double dot(const double *a, const double *b)
{
    double sum = 0.0;
    for (int i = 0; i < AT_CAUSES; i++) sum += a[i] * b[i];
    return sum;
}

static at_vec vec(const double *v) { return (at_vec){v[0], v[1], v[2]}; }
static at_vec times(at_vec a, at_vec b) { return (at_vec){a.x * b.x, a.y * b.y, a.z * b.z}; }
static double squared(double x) { return x * x; }

static at_vec scene_turn_rad(const at_drift_model *m, const double *causes)
{
    return times(vec(causes + PAN), (at_vec){m->pan_rad, m->pan_rad, m->turn_rad});
}

/* How far a point of the stand moves against the camera, along N's axes. */
static at_vec moved_m(const at_drift_model *m, const double *causes, at_vec point_n_m)
{
    const double *pivot = m->pivot_in_camera_m;
    const at_vec arm_m = at_add_scaled(point_n_m, 1.0, (at_vec){pivot[0], -pivot[1], -pivot[2]});
    return at_add_scaled(at_cross(scene_turn_rad(m, causes), arm_m), 1.0,
                         times(vec(causes + SHIFT), m->unit_m));
}

static at_vec pivot_moved_m(const at_drift_model *m, const double *causes)
{
    return at_add_scaled(moved_m(m, causes, (at_vec){0.0, 0.0, 0.0}), 1.0,
                         times(vec(causes + OWN), m->unit_m));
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
        const double zoom = causes[ZOOM] * m->turn_rad;
        by_cause[0][c] = at_dot(image.x_by_shift, shift_m) + causes[SLIDE] +
                         zoom * (ideal.x_px - rig->center_px[0]);
        by_cause[1][c] = at_dot(image.y_by_shift, shift_m) + causes[SLIDE + 1] +
                         zoom * (ideal.y_px - rig->center_px[1]);
    }
    return true;
}

bool at_drift_init(at_drifter *drift, const at_geometry *geometry)
{
    const at_rig *rig = &geometry->rig;
    at_drift_model *m = &drift->model;
    AT_MEMCPY(m->focal_px, rig->focal_px, sizeof m->focal_px);
    AT_MEMCPY(m->center_px, rig->center_px, sizeof m->center_px);
    AT_MEMCPY(m->pivot_in_camera_m, rig->pivot_in_camera_m, sizeof m->pivot_in_camera_m);
    const double depth_m = at_max(rig->pivot_in_camera_m[2], 1e-3), *focal = rig->focal_px;
    m->pan_rad = 1.0 / focal[0];
    m->turn_rad =
        1.0 / (REFERENCE_RADIUS * at_sqrt(squared(rig->width_px) + squared(rig->height_px)));
    m->unit_m = at_scale((at_vec){1.0 / focal[0], 1.0 / focal[1], m->turn_rad}, depth_m);
    for (int c = 0; c < AT_CAUSES; c++) {
        double causes[AT_CAUSES] = {0};
        causes[c] = 1.0;
        /* To the platform, a slide looks like a pan, and a zoom like a step towards the camera. */
        const at_vec shift_m = pivot_moved_m(m, causes), turn_rad = scene_turn_rad(m, causes);
        const double effects[AT_EFFECTS] = {
            shift_m.x / m->unit_m.x + causes[SLIDE], shift_m.y / m->unit_m.y - causes[SLIDE + 1],
            shift_m.z / m->unit_m.z + causes[ZOOM],  turn_rad.x - causes[SLIDE + 1] / focal[1],
            turn_rad.y - causes[SLIDE] / focal[0],   turn_rad.z};
        for (int e = 0; e < AT_EFFECTS; e++) m->effect_by_cause[e][c] = effects[e];
    }
    for (int led = 0; led < rig->fixed_count; led++) {
        if (!model_fixed_led(m, geometry, led)) return false;
    }
    return true;
}

void at_drift_reset(at_drifter *drift)
{
    at_drift_state *s = &drift->state;
    *s = (at_drift_state){.explained_s = 1e9, .jumped_s = 1e9};
    s->pivot.unknown_share = 1.0;
    at_pivot_forget(&s->pivot);
    for (int led = 0; led < AT_MAX_FIXED_LEDS; led++) {
        s->anchors[led].steady_frames = AT_PROBATION_FRAMES;
        s->anchors[led].unseen_s = HIDDEN_S;
        at_anchor_restart(&s->anchors[led]);
    }
}

void at_drift_wait(at_drifter *drift, const at_geometry *geometry, double step_s)
{
    at_drift_state *s = &drift->state;
    at_pivot_wait(&s->pivot, step_s);
    for (int led = 0; led < geometry->rig.fixed_count; led++)
        at_anchor_wait(&s->anchors[led], step_s);
    s->explained_s += step_s;
    s->jumped_s += step_s;
}

at_xy at_drift_fixed_place(const at_drifter *drift, int led)
{
    const at_drift_state *s = &drift->state;
    const at_xy home = drift->model.fixed_ideal[led];
    const double(*by_cause)[AT_CAUSES] = drift->model.fixed_by_cause[led];
    if (s->seen >> led & 1) {
        const double *shift_px = s->anchors[led].shift_px;
        return (at_xy){home.x_px + shift_px[0], home.y_px + shift_px[1]};
    }
    return (at_xy){home.x_px + dot(by_cause[0], s->causes),
                   home.y_px + dot(by_cause[1], s->causes)};
}

bool at_drift_see_fixed(at_drifter *drift, const at_geometry *geometry, uint32_t sought,
                        uint32_t seen, const at_xy *ideal, double platform_px2)
{
    at_drift_state *s = &drift->state;
    at_xy shifts[AT_MAX_FIXED_LEDS];
    for (uint32_t rest = seen; rest; rest &= rest - 1) {
        const int led = at_lowest_bit(rest);
        const at_xy home = drift->model.fixed_ideal[led];
        shifts[led] = (at_xy){ideal[led].x_px - home.x_px, ideal[led].y_px - home.y_px};
        if (s->anchors[led].noise_px2 == 0.0) {
            /* Twice the platform's, since a guess that is too small would make it jump. */
            s->anchors[led].noise_px2 =
                at_min(platform_px2 > 0.0 ? 2.0 * platform_px2 : 1.0, USUAL_NOISE_PX2);
            s->explained_s = 1e9;
        }
    }
    s->seen = (s->seen & ~sought) | seen;
    s->measured |= seen != 0;
    if (!at_anchors_see(s->anchors, geometry->rig.fixed_count, seen, shifts)) return false;
    at_pivot_restart(&s->pivot);
    s->explained_s = 1e9;
    return true;
}

static double angle_rad(at_quat a, at_quat b)
{
    const at_vec turn_rad = at_quat_turn_rad(a, b);
    return at_sqrt(at_dot(turn_rad, turn_rad));
}

/* A run that starts at rest with no sign of drift is taken to start with none, until it moves.
 * Returns true if the pivot must then be learnt anew. */
static bool keep_zero(at_drift_state *s, at_quat q, double bias_px2, const at_noise *noise)
{
    if (s->pivot.frames == ZERO_FRAME && s->size_px == 0.0 && s->pivot.views == 0.0) {
        at_pivot_zero(&s->pivot);
        s->zero_q = q;
    }
    if (at_quat_dot(s->zero_q, s->zero_q) == 0.0) return false;
    const bool drifted = s->pivot_moved || s->jumped_s < HIDDEN_S;
    if (angle_rad(s->zero_q, q) < (drifted ? SMALL_STEP_RAD : JITTER_RAD)) {
        s->pivot.unknown_share = squared(LEAST_BIAS_PX) / bias_px2;
        s->freedom = at_max(s->freedom, noise->misfit_freedom);
        return false;
    }
    s->zero_q = (at_quat){0.0, 0.0, 0.0, 0.0};
    s->pivot.unknown_share = 1.0;
    return !drifted;
}

bool at_drift_see_pivot(at_drifter *drift, const at_geometry *geometry, at_quat q,
                        const at_evidence *evidence, const at_noise *noise)
{
    at_drift_state *s = &drift->state;
    const at_rig *rig = &geometry->rig;
    const at_vec wander_m = vec(rig->unmodelled_pivot_m), values_px = vec(evidence->value_px);
    const double bias_px2 =
        at_max(at_bias_px2(noise), squared(at_max(rig->unmodelled_px, LEAST_BIAS_PX)));
    const double white_px2 = at_max(at_white_px2(noise), evidence->misfit_px2 - bias_px2) +
                             squared(LINEAR_STEP_ERROR) * at_dot(values_px, values_px);
    at_pivot_equation equations[3];
    for (int k = 0; k < 3; k++) {
        const at_vec by_shift = times(evidence->by_shift[k], drift->model.unit_m);
        const at_vec wander_px = times(evidence->by_shift[k], wander_m);
        equations[k] =
            (at_pivot_equation){by_shift, evidence->value_px[k] + at_dot(by_shift, vec(s->applied)),
                                at_sqrt(at_max(bias_px2, at_dot(wander_px, wander_px))), white_px2};
    }
    double turned_rad = angle_rad(s->pivot_q, q);
    if (!s->pivot.frames) s->pivot_q = q;
    if (turned_rad < JITTER_RAD || !s->pivot.frames)
        turned_rad = 0.0;
    else
        s->pivot_q = q;
    /* Some errors are new after any step, such as a centroid's bias within its pixel. */
    const double renewal = noise->step_px2 < 0.0
                               ? turned_rad / SMALL_STEP_RAD
                               : (noise->step_px2 - 2.0 * at_white_px2(noise)) / bias_px2;
    const bool jumped =
        at_pivot_see(&s->pivot, equations, turned_rad, renewal, noise->misfit_freedom);
    s->freedom = evidence->misfit_freedom * (1.0 + s->pivot.views) +
                 (rig->unmodelled_px > 0.0 ? CALIBRATED_FREEDOM : 0.0);
    s->measured = true;
    s->pivot.bias_px2 = bias_px2;
    if (!jumped && keep_zero(s, q, bias_px2, noise)) {
        at_pivot_forget(&s->pivot);
        at_pivot_see(&s->pivot, equations, 0.0, 0.0, noise->misfit_freedom);
        s->explained_s += EXPLAIN_EVERY_S;
    }
    /* A young estimate changes with every frame. */
    const bool young = s->pivot.covariance[0][0] > squared(REFIT_PX) || s->pivot.frames < 4.0;
    if (jumped || (young && at_count_bits(s->used) < ENOUGH_FIXED_LEDS))
        s->explained_s += EXPLAIN_EVERY_S;
    if (jumped && !(s->seen & s->used)) {
        for (int led = 0; led < rig->fixed_count; led++) at_anchor_restart(&s->anchors[led]);
    }
    return jumped;
}

static double fixed_variance_px2(const at_anchor *anchor)
{
    return anchor->shift_px2 + squared(FIXED_BIAS_PX);
}

/* The square of the shift that most of these LEDs show beyond 2 sigmas. */
static double fixed_size_px2(const at_drift_state *s, uint32_t leds)
{
    double sizes_px2[AT_MAX_FIXED_LEDS];
    int count = 0;
    for (; leds; leds &= leds - 1) {
        const at_anchor *a = &s->anchors[at_lowest_bit(leds)];
        const double size_px2 =
            squared(a->shift_px[0]) + squared(a->shift_px[1]) - 4.0 * fixed_variance_px2(a);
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
    const at_vec shift_px = vec(s->pivot.state);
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
            1.0 / at_sqrt(fixed_variance_px2(a) + squared(FIXED_MODEL_ERROR) * size_px2);
        for (int axis = 0; axis < 2; axis++, e++) {
            for (int c = 0; c < AT_CAUSES; c++)
                e->by_cause[c] = scale * m->fixed_by_cause[led][axis][c];
            e->value = scale * a->shift_px[axis];
            e->led = led;
        }
    }
    const at_sym unit = {1.0, 1.0, 1.0, 0.0, 0.0, 0.0};
    at_mat root;
    at_sym_add_scaled(&pivot_px2, squared(PIVOT_MODEL_ERROR) * size_px2, &unit);
    for (int k = 0; k < 3 && (k || at_sym_whiten(&pivot_px2, &root)); k++, e++) {
        for (int c = 0; c < AT_CAUSES; c++) {
            const at_vec shift_px = {m->effect_by_cause[0][c], m->effect_by_cause[1][c],
                                     m->effect_by_cause[2][c]};
            e->by_cause[c] = at_dot(root.row[k], shift_px);
        }
        e->value = at_dot(root.row[k], vec(drift->state.pivot.state));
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
        covariance[c][c] = c >= OWN ? own_px2 : size_px2 * (c < PAN ? 1.0 : squared(OTHER_CAUSES));
    }
    for (int i = 0; i < count && size_px2 > 0.0; i++)
        at_observe(AT_CAUSES, causes, covariance[0], equations[i].by_cause, equations[i].value,
                   1.0);

    const equation *oddest = NULL;
    double most_chi2 = ODD_CHI2;
    for (const equation *e = equations; e < equations + count; e++) {
        const double left2 = squared(e->value - dot(e->by_cause, causes));
        /* Leaving an equation out seldom makes its residual over ten times as many sigmas. */
        if (100.0 * left2 < most_chi2 || (e->led < 0 && own_px2 > 0.0)) continue;
        double redundancy = 1.0;
        for (int c = 0; c < AT_CAUSES; c++)
            redundancy -= e->by_cause[c] * dot(covariance[c], e->by_cause);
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
        s->odd_s[led] = odd >> led & 1 ? s->odd_s[led] + at_min(s->explained_s, HIDDEN_S) : 0.0;
        s->knocked &= ~(UINT32_C(1) << led);
        s->knocked |= (uint32_t)(s->odd_s[led] > KNOCKED_S) << led;
    }
}

bool at_drift_explain(at_drifter *drift, const at_geometry *geometry)
{
    at_drift_state *s = &drift->state;
    const at_drift_model *m = &drift->model;
    if (s->explained_s < EXPLAIN_EVERY_S) return false;
    uint32_t steady = 0, in_view = 0;
    for (int led = 0; led < geometry->rig.fixed_count; led++) {
        steady |= (uint32_t)(s->anchors[led].steady_frames == AT_PROBATION_FRAMES) << led;
        in_view |= (uint32_t)(s->anchors[led].unseen_s < HIDDEN_S) << led;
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
        s->effects[i] = dot(m->effect_by_cause[i], s->causes);
        for (int c = 0; c < AT_CAUSES; c++) spread[c] = dot(covariance[c], m->effect_by_cause[i]);
        for (int j = 0; j <= i; j++)
            s->covariance[i][j] = s->covariance[j][i] = dot(spread, m->effect_by_cause[j]);
    }
    const bool applies = s->significant && !geometry->rig.leave_drift;
    const at_vec change_px = at_add_scaled(vec(s->applied), applies ? -1.0 : 0.0, vec(s->effects));
    return at_dot(change_px, change_px) > squared(REFIT_PX);
}

void at_drift_apply(at_drifter *drift, at_geometry *geometry)
{
    static const double NONE[AT_CAUSES] = {0};
    at_drift_state *s = &drift->state;
    const at_drift_model *m = &drift->model;
    at_rig *rig = &geometry->rig;
    if (s->is_applied) return;
    const bool applies = s->significant && !rig->leave_drift;
    const double *causes = applies ? s->causes : NONE;
    for (int axis = 0; axis < 2; axis++) {
        rig->focal_px[axis] = m->focal_px[axis] * (1.0 + causes[ZOOM] * m->turn_rad);
        rig->center_px[axis] = m->center_px[axis] + causes[SLIDE + axis];
    }
    const at_vec shift_m = pivot_moved_m(m, causes);
    rig->pivot_in_camera_m[0] = m->pivot_in_camera_m[0] + shift_m.x;
    rig->pivot_in_camera_m[1] = m->pivot_in_camera_m[1] - shift_m.y;
    rig->pivot_in_camera_m[2] = m->pivot_in_camera_m[2] - shift_m.z;
    for (int i = 0; i < AT_EFFECTS; i++) s->applied[i] = applies ? s->effects[i] : 0.0;
    s->applied_turn_rad = at_scale(scene_turn_rad(m, causes), -1.0);
    s->is_applied = true;
}

at_drift_toll at_drift_toll_of(const at_drifter *drift, const at_evidence *evidence)
{
    const at_drift_state *s = &drift->state;
    at_drift_toll toll = {0};
    if (s->size_px == 0.0 && at_dot(vec(s->applied), vec(s->applied)) == 0.0) return toll;
    double by_effect[3][AT_EFFECTS] = {{0}}, whole[3] = {0}, corrected[3] = {0}, c[3][3] = {{0}};
    for (int i = 0; i < 3; i++) {
        const at_vec by_shift = times(evidence->turn_by_shift.row[i], drift->model.unit_m);
        double *row = by_effect[i];
        row[0] = by_shift.x, row[1] = by_shift.y, row[2] = by_shift.z, row[3 + i] = 1.0;
        for (int e = 0; e < AT_EFFECTS; e++) {
            whole[i] += row[e] * s->effects[e];
            corrected[i] += row[e] * s->applied[e];
            double spread = 0.0;
            for (int f = 0; f < AT_EFFECTS; f++) spread += s->covariance[e][f] * row[f];
            for (int j = 0; j <= i; j++) c[j][i] += by_effect[j][e] * spread;
        }
    }
    toll = (at_drift_toll){
        vec(whole), vec(corrected), {c[0][0], c[1][1], c[2][2], c[0][1], c[0][2], c[1][2]}};
    at_sym_add_outer(&toll.covariance_rad2, at_add_scaled(vec(whole), -1.0, vec(corrected)));
    return toll;
}

void at_drift_describe(const at_drifter *drift, at_drift *report)
{
    const at_drift_state *s = &drift->state;
    const at_drift_model *m = &drift->model;
    /* Where the prior has shrunk the estimate to nothing, the pivot's own is still of interest. */
    const bool explained = s->significant || s->used;
    const at_vec shift_px = vec(explained ? s->effects : s->pivot.state);
    const at_vec shift_m = times(shift_px, m->unit_m);
    const at_sym pivot_px2 = at_pivot_covariance_px2(&s->pivot);
    const double variance_px2 =
        explained ? s->covariance[0][0] + s->covariance[1][1] : pivot_px2.xx + pivot_px2.yy;
    *report = (at_drift){.shift_m = {shift_m.x, -shift_m.y, -shift_m.z},
                         .slide_px = {shift_px.x, -shift_px.y},
                         .turn_rad = s->effects[5],
                         .zoom = shift_px.z * m->turn_rad,
                         .size_px = s->significant ? s->size_px : 0.0,
                         .sigma_px = at_sqrt(at_max(0.5 * variance_px2, 0.0)),
                         .measured = s->measured,
                         .significant = s->significant,
                         .fixed_used = s->used,
                         .fixed_knocked = s->knocked};
}
