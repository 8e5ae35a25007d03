/* The backward pass of Rauch, Tung and Striebel. */
#include "state.h"

/* What led the filter astray came at most this many rows before it noticed. */
#define ASTRAY_ROWS 100
/* Two stations that agree vouch for this many rows before them, as they do for those after. */
#define PROVED_ROWS 30

size_t at_lh_step_bytes(void) { return sizeof(at_lh_step); }

/* b = inverse(a) b, for a positive definite a, which is lost. False if it is not. */
static bool solve(at_lh_vector *a, at_lh_vector *b)
{
    for (int i = 0; i < AT_LH_STATES; i++) {
        if (!(a[i][i] > 0.0)) return false;
        for (int j = i + 1; j < AT_LH_STATES; j++) {
            const double factor = -a[j][i] / a[i][i];
            at_lh_add(a[j], factor, a[i]);
            at_lh_add(b[j], factor, b[i]);
        }
    }
    for (int i = AT_LH_STATES - 1; i >= 0; i--) {
        for (int j = i + 1; j < AT_LH_STATES; j++) at_lh_add(b[i], -a[i][j], b[j]);
        const double inverse = 1.0 / a[i][i];
        for (int j = 0; j < AT_LH_STATES; j++) b[i][j] *= inverse;
    }
    return true;
}

/* Turns the smoothed state of one step into that of the step before. */
static void step_back(at_lh_state *smoothed, const at_lh_state *filtered,
                      const at_lh_motion *motion)
{
    at_lh_vector gain[AT_LH_STATES], shrink[AT_LH_STATES], surprise, change = {0.0};
    at_lh_state predicted = *filtered;
    at_lh_predict(&predicted, motion, gain);

    for (int i = 0; i < AT_LH_STATES; i++) {
        surprise[i] = smoothed->x[i] - predicted.x[i];
        for (int j = 0; j < AT_LH_STATES; j++) {
            shrink[i][j] = smoothed->covariance[i][j] - predicted.covariance[i][j];
        }
    }
    const at_quat q = at_quat_multiply(smoothed->attitude, at_quat_conjugate(predicted.attitude));
    const at_vec axis = {q.x, q.y, q.z};
    at_lh_put(surprise + AT_LH_TURN, at_scale(axis, 2.0 + at_dot(axis, axis) / 3));

    *smoothed = *filtered;
    if (!solve(predicted.covariance, gain)) return; /* which leaves the gain's transpose */
    for (int i = 0; i < AT_LH_STATES; i++) {
        at_lh_vector product = {0.0};
        at_lh_add(change, surprise[i], gain[i]);
        for (int j = 0; j < AT_LH_STATES; j++) at_lh_add(product, shrink[i][j], gain[j]);
        for (int j = 0; j < AT_LH_STATES; j++) {
            at_lh_add(smoothed->covariance[j], gain[i][j], product);
        }
    }
    at_lh_correct(smoothed, change);
}

void at_lh_smooth(const at_lh_step *steps, int32_t count, at_lh_row *rows)
{
    at_lh_state smoothed;
    int astray = 0, proved = 0;
    for (int32_t i = count - 1; i >= 0; i--) {
        /* Sweeps that ended in a contradiction or a restart must not bend the rows before them. */
        const bool last = i + 1 == count,
                   restarts = !last && !(steps[i + 1].motion.duration_s > 0.0);
        if (restarts || steps[i].status == AT_LH_INCONSISTENT) astray = ASTRAY_ROWS;
        if (!last && !astray) {
            step_back(&smoothed, &steps[i].state, &steps[i + 1].motion);
        } else {
            smoothed = steps[i].state;
        }
        astray = steps[i].status == AT_LH_OK || !astray ? 0 : astray - 1;
        proved = steps[i].status == AT_LH_OK ? PROVED_ROWS : astray || !proved ? 0 : proved - 1;
        at_lh_write_row(&steps[i], &smoothed, steps[i].may_bridge || proved, &rows[i]);
    }
}
