#include "drift.h"

/* Centroids have this much bias, which stays for as long as the view does. */
#define LEAST_BIAS_PX 0.003
/* The share by which one linear step may miss a shift. */
#define LINEAR_STEP_ERROR 0.02
/* What a calibration's estimate of the rig's errors is worth, in degrees of freedom. */
#define CALIBRATED_FREEDOM 50.0
/* A smaller turn than the first is noise; after the second, any error of the rig may be new. */
#define JITTER_RAD 2e-3
#define SMALL_STEP_RAD 0.05
/* By this frame the noise is known. */
#define ZERO_FRAME 24.0
/* These show a slide, a turn and a zoom, and each other's faults. */
#define ENOUGH_FIXED_LEDS 3
/* Before any frame has shown the noise. */
#define USUAL_NOISE_PX2 (0.05 * 0.05)

void at_drift_reset(at_drifter *drift)
{
    at_drift_state *s = &drift->state;
    *s = (at_drift_state){.explained_s = 1e9, .jumped_s = 1e9};
    s->pivot.unknown_share = 1.0;
    at_pivot_forget(&s->pivot);
    for (int led = 0; led < AT_MAX_FIXED_LEDS; led++) {
        s->anchors[led].steady_frames = AT_PROBATION_FRAMES;
        s->anchors[led].unseen_s = AT_HIDDEN_S;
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
    return (at_xy){home.x_px + at_over_causes(by_cause[0], s->causes),
                   home.y_px + at_over_causes(by_cause[1], s->causes)};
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
    const bool drifted = s->pivot_moved || s->jumped_s < AT_HIDDEN_S;
    if (angle_rad(s->zero_q, q) < (drifted ? SMALL_STEP_RAD : JITTER_RAD)) {
        s->pivot.unknown_share = at_squared(LEAST_BIAS_PX) / bias_px2;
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
    const at_vec wander_m = at_vec_of(rig->unmodelled_pivot_m),
                 values_px = at_vec_of(evidence->value_px);
    const double bias_px2 =
        at_max(at_bias_px2(noise), at_squared(at_max(rig->unmodelled_px, LEAST_BIAS_PX)));
    const double white_px2 = at_max(at_white_px2(noise), evidence->misfit_px2 - bias_px2) +
                             at_squared(LINEAR_STEP_ERROR) * at_dot(values_px, values_px);
    at_pivot_equation equations[3];
    for (int k = 0; k < 3; k++) {
        const at_vec by_shift = at_times(evidence->by_shift[k], drift->model.unit_m);
        const at_vec wander_px = at_times(evidence->by_shift[k], wander_m);
        equations[k] = (at_pivot_equation){
            by_shift, evidence->value_px[k] + at_dot(by_shift, at_vec_of(s->applied)),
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
        s->explained_s += AT_EXPLAIN_EVERY_S;
    }
    /* A young estimate changes with every frame. */
    const bool young = s->pivot.covariance[0][0] > at_squared(AT_REFIT_PX) || s->pivot.frames < 4.0;
    if (jumped || (young && at_count_bits(s->used) < ENOUGH_FIXED_LEDS))
        s->explained_s += AT_EXPLAIN_EVERY_S;
    if (jumped && !(s->seen & s->used)) {
        for (int led = 0; led < rig->fixed_count; led++) at_anchor_restart(&s->anchors[led]);
    }
    return jumped;
}

void at_drift_apply(at_drifter *drift, at_geometry *geometry)
{
    static const double NONE[AT_CAUSES] = {0};
    at_drift_state *s = &drift->state;
    at_rig *rig = &geometry->rig;
    if (s->is_applied) return;
    const bool applies = s->significant && !rig->leave_drift;
    const double *causes = applies ? s->causes : NONE;
    for (int i = 0; i < AT_EFFECTS; i++) s->applied[i] = applies ? s->effects[i] : 0.0;
    s->applied_turn_rad = at_move_camera(&drift->model, causes, rig);
    s->is_applied = true;
}

at_drift_toll at_drift_toll_of(const at_drifter *drift, const at_evidence *evidence)
{
    const at_drift_state *s = &drift->state;
    at_drift_toll toll = {0};
    if (s->size_px == 0.0 && at_dot(at_vec_of(s->applied), at_vec_of(s->applied)) == 0.0)
        return toll;
    double by_effect[3][AT_EFFECTS] = {{0}}, whole[3] = {0}, corrected[3] = {0}, c[3][3] = {{0}};
    for (int i = 0; i < 3; i++) {
        const at_vec by_shift = at_times(evidence->turn_by_shift.row[i], drift->model.unit_m);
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
    toll = (at_drift_toll){at_vec_of(whole),
                           at_vec_of(corrected),
                           {c[0][0], c[1][1], c[2][2], c[0][1], c[0][2], c[1][2]}};
    at_sym_add_outer(&toll.covariance_rad2,
                     at_add_scaled(at_vec_of(whole), -1.0, at_vec_of(corrected)));
    return toll;
}

void at_drift_describe(const at_drifter *drift, at_drift *report)
{
    const at_drift_state *s = &drift->state;
    const at_drift_model *m = &drift->model;
    /* Where the prior has shrunk the estimate to nothing, the pivot's own is still of interest. */
    const bool explained = s->significant || s->used;
    const at_vec shift_px = at_vec_of(explained ? s->effects : s->pivot.state);
    const at_vec shift_m = at_times(shift_px, m->unit_m);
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
