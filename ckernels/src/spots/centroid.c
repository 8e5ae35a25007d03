/* The windowed centroid: the point about which a tapered window sees no first moment. A symmetric
 * spot of any profile, saturated or smeared, has that point at its centre, whatever level of
 * background is left under it. The window's higher moments describe the spot's shape. */
#include "spots/patch.h"

#define MAX_PASSES 12
#define SETTLED_PX 0.06f /* so small a step of Newton's leaves under 0.001 px */
/* Near its centre the window acts as a Gaussian of variance radius^2 / TAPER. */
#define TAPER 4.9f
/* Variance over radius^2 under the window: 0.06 for a spot that fits, 1/7 for flat light. */
#define FULL_WINDOW 0.085f
#define GROWTH 1.35f
/* The window may shrink to this share, 2.6 sigma, to keep clear of an edge or a mask. */
#define MIN_ROOM_SHARE 0.75f
#define SADDLE_SHARE 0.9f
/* A spot of up to three pixels in a row has the shape that the pixels give it, and none of its own.
 */
#define SHAPELESS_SIGMA_PX 0.85f

typedef struct {
    float xx, xy, yy;
    float major, minor; /* eigenvalues */
} spread;

at_outcome at_make_room(at_detector *detector, const at_frame *frame, float x, float y,
                        float *radius_px)
{
    const float least = MIN_ROOM_SHARE * *radius_px;
    const float frame_x = x + (float)detector->tile_x, frame_y = y + (float)detector->tile_y;
    for (int i = 0; i < detector->config.mask_count; i++) {
        const at_mask *const mask = &detector->config.masks[i];
        const float gap =
            at_fmax(at_fmax((float)mask->left_px - frame_x, frame_x - (float)mask->right_px),
                    at_fmax((float)mask->top_px - frame_y, frame_y - (float)mask->bottom_px));
        if (gap < least) {
            detector->lit_masks |= at_bit(i);
            return AT_SPOT_MASKED;
        }
        *radius_px = at_fmin(*radius_px, gap);
    }
    const float gap = at_fmin(at_fmin(x + 1.0f, (float)frame->width_px - x),
                              at_fmin(y + 1.0f, (float)frame->height_px - y));
    *radius_px = at_fmin(*radius_px, gap);
    return gap < least ? AT_SPOT_CUT : AT_SPOT_GOOD;
}

static spread spread_of(const at_moments *m, float mean_x, float mean_y, float scale)
{
    const float xx = m->xx * scale - mean_x * mean_x, yy = m->yy * scale - mean_y * mean_y;
    const float xy = m->xy * scale - mean_x * mean_y;
    const float split = at_fsqrt(0.25f * (xx - yy) * (xx - yy) + xy * xy);
    return (spread){xx, xy, yy, 0.5f * (xx + yy) + split, 0.5f * (xx + yy) - split};
}

/* The variance of the Gaussian that shows `variance` under the window. */
static float unwindowed(float variance, float taper)
{
    return at_fmax(variance, 0.05f) / at_fmax(1.0f - taper * variance, 0.2f);
}

/* The size of the third central moment along the direction in which it is largest, roughly. */
static float third_moment(const at_moments *m, const spread *s, float x, float y, float scale)
{
    const float along_x = (m->xxx + m->xyy) * scale - x * (3.0f * s->xx + s->yy) - 2.0f * y * s->xy;
    const float along_y = (m->yyy + m->xxy) * scale - y * (3.0f * s->yy + s->xx) - 2.0f * x * s->xy;
    return at_fsqrt(along_x * along_x + along_y * along_y);
}

/* Whether a long spot is dimmer in its middle than to both sides, as no smear is. */
static bool has_saddle(const at_patch *patch, const spread *s, float x, float y, float offset_px,
                       float noise_counts)
{
    float dx = s->xx > s->yy ? s->major - s->yy : s->xy;
    float dy = s->xx > s->yy ? s->xy : s->major - s->xx;
    const float scale = offset_px / at_fsqrt(dx * dx + dy * dy);
    dx *= scale;
    dy *= scale;
    const float ends =
        at_fmin(at_patch_sample(patch, x + dx, y + dy), at_patch_sample(patch, x - dx, y - dy));
    return at_patch_sample(patch, x, y) < SADDLE_SHARE * ends - 3.0f * noise_counts;
}

at_outcome at_measure_spot(at_detector *detector, const at_frame *frame, const at_outline *outline,
                           at_blob *blob)
{
    /* Positions are kept from the peak, where a float still resolves a millionth of a pixel. */
    const float peak_x = (float)outline->peak_x, peak_y = (float)outline->peak_y;
    float x = outline->x_px - peak_x, y = outline->y_px - peak_y, read_x = 0.0f, read_y = 0.0f;
    float wanted_px = outline->radius_px, radius_px = 0.0f;
    float patch_x = 0.0f, patch_y = 0.0f, taper, scale, mean_x, mean_y;
    at_patch patch;
    at_moments m;
    spread s;
    bool stale = true;
    for (int pass = 0;; pass++) {
        if (pass == MAX_PASSES) return AT_SPOT_MERGED;
        if (stale) {
            radius_px = wanted_px;
            const at_outcome room =
                at_make_room(detector, frame, peak_x + x, peak_y + y, &radius_px);
            if (room != AT_SPOT_GOOD) return room;
            at_read_patch(detector, frame, outline, peak_x + x, peak_y + y, radius_px, &patch);
            patch_x = (float)(outline->peak_x - patch.left_px);
            patch_y = (float)(outline->peak_y - patch.top_px);
            read_x = x;
            read_y = y;
        }
        at_patch_moments(&patch, patch_x + x, patch_y + y, radius_px, &m);
        /* Looking for hot pixels afterwards keeps them off the usual, critical path. */
        if (stale && at_mend_patch(&patch, outline))
            at_patch_moments(&patch, patch_x + x, patch_y + y, radius_px, &m);
        detector->work += patch.rows * patch.columns / 2;
        if (!(m.total > 0.5f * outline->height_counts)) return AT_SPOT_FAINT;
        scale = 1.0f / m.total;
        mean_x = m.x * scale;
        mean_y = m.y * scale;
        s = spread_of(&m, mean_x, mean_y, scale);
        taper = TAPER / (radius_px * radius_px);
        stale = taper * s.major > TAPER * FULL_WINDOW && wanted_px < AT_MAX_RADIUS_PX;
        if (stale) {
            /* A diagonal smear is longer than its chords; flat light never ends. */
            if (wanted_px > 4.0f * outline->radius_px) return AT_SPOT_OVERSIZED;
            wanted_px = at_fmin(GROWTH * wanted_px, AT_MAX_RADIUS_PX);
            continue;
        }
        if (taper * s.major > 0.62f) return AT_SPOT_OVERSIZED;

        /* Newton's step. Its cross term is that of a Gaussian window. */
        const float a = m.pull_x * scale, b = taper * s.xy, c = m.pull_y * scale;
        if (!(a > 0.0f && a * c - b * b > 0.01f)) return AT_SPOT_MERGED;
        const float inverse = 1.0f / (a * c - b * b);
        const float step_x = (c * mean_x + b * mean_y) * inverse;
        const float step_y = (b * mean_x + a * mean_y) * inverse;
        x += step_x;
        y += step_y;
        const float step_px = at_fmax(at_fabs(step_x), at_fabs(step_y));
        if (step_px < SETTLED_PX) break;
        if (!(step_px < radius_px)) return AT_SPOT_MERGED;
        stale = at_fmax(at_fabs(x - read_x), at_fabs(y - read_y)) > AT_PATCH_SLACK_PX;
    }

    /* A window that has slid off its own peak is measuring a brighter neighbour. */
    const float central = at_patch_sample(&patch, patch_x + x, patch_y + y);
    if (central < 0.3f * outline->height_counts || central > 1.2f * outline->height_counts)
        return AT_SPOT_MERGED;
    const float major = unwindowed(s.major, taper), minor = unwindowed(s.minor, taper);
    const float length_px = at_fsqrt(major), width_px = at_fsqrt(minor);
    const bool shapeless = detector->config.sharp && length_px < SHAPELESS_SIGMA_PX;
    if (!shapeless && length_px > 1.3f * width_px &&
        has_saddle(&patch, &s, patch_x + x, patch_y + y, at_fsqrt(major - minor),
                   outline->noise_counts))
        return AT_SPOT_MERGED;

    const float seen = at_fmax(s.major, 0.3f);
    blob->traits[AT_LENGTH] = length_px;
    blob->traits[AT_ELONGATION] = length_px / width_px - 1.0f;
    blob->traits[AT_SKEW] = third_moment(&m, &s, mean_x, mean_y, scale) / (seen * at_fsqrt(seen));
    if (shapeless) blob->traits[AT_ELONGATION] = blob->traits[AT_SKEW] = 0.0f;
    blob->shape_noise =
        outline->noise_counts * scale * radius_px * radius_px * radius_px / (12.0f * seen);
    blob->spot = (at_spot){outline->peak_x + (double)x,
                           outline->peak_y + (double)y,
                           patch.flux_counts,
                           (float)outline->peak_counts,
                           at_fsqrt(at_fmax(length_px * width_px - 1.0f / 12, 0.01f)),
                           at_is_saturated(detector, frame, outline->peak_counts)};
    if (detector->config.centroid == AT_CENTROID_SQUARED)
        return at_squared_centroid(detector, frame, outline, radius_px + 2.0f, &blob->spot);
    return AT_SPOT_GOOD;
}
