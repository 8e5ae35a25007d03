/* Spots with a dark middle, as an LED far out of focus gives. A tapered window would have to be
 * over twice the ring's size, so the centroid is taken under a flat aperture just outside its rim.
 */
#include "spots/patch.h"

#define MAX_DIAMETER_PX ((AT_PATCH_SIDE_PX - 1) / 2)
#define MIN_RIM_PIXELS 8
/* The rim is what lies above this share of the height, so its dim side may be that dim. */
#define RIM_SHARE 0.25f
#define RIM_SIGMAS 4.0f
/* A rim averages 0.7 of its height. A spot on a lit patch, which floods alike, averages far less.
 */
#define MIN_MEAN_SHARE 0.4f
/* The middle is below this share of the height. The tapered window copes with fuller spots. */
#define HOLLOW_SHARE 0.6f
/* Beyond the rim the aperture stays flat for this share of the rim's thickness, and then fades. */
#define SKIRT_SHARE 0.25f
#define FADE_PX 1.5f
/* The largest second, third and fourth harmonic round a ring. Two, three or four spots that touch
 * have 0.35 or more; a ring a third longer than it is wide has 0.28. */
#define MAX_HARMONIC 0.3f
#define THIN_RIM_PX 2.5f /* a thinner rim's own pixels would pass for hot ones */
#define PASSES 2

typedef struct {
    float total, x, y;
    float power[3], cosine[3], sine[3]; /* of r^k, and r^k times the harmonic, for k = 2, 3, 4 */
} ring_sums;

/* Outlines the rim that holds the peak, and moves the peak to its brightest pixel. Returns its area
 * in pixels, or 0 if it is too large or too uneven. */
static int32_t trace_rim(at_detector *detector, const at_frame *frame, at_outline *outline)
{
    const int32_t x = outline->peak_x, y = outline->peak_y;
    const at_box bounds = at_box_about(frame, x, y, MAX_DIAMETER_PX);
    const float height = (float)(outline->peak_counts - outline->dark_counts);
    const float rise = at_fmax(RIM_SHARE * height, RIM_SIGMAS * detector->levels.noise_counts);
    const int32_t area =
        at_flood(detector, frame, &bounds, x, y, outline->dark_counts + (int32_t)rise);
    at_box box = {x, y, x, y};
    int32_t light = 0;
    for (int32_t i = 0; i < area; i++) {
        const int32_t column = bounds.left_px + detector->patch.flood.queue[i][0];
        const int32_t row = bounds.top_px + detector->patch.flood.queue[i][1];
        box = (at_box){at_imin(box.left_px, column), at_imin(box.top_px, row),
                       at_imax(box.right_px, column), at_imax(box.bottom_px, row)};
        light += at_pixel(frame, column, row) - outline->dark_counts;
        if (at_pixel(frame, column, row) <= outline->peak_counts) continue;
        outline->peak_counts = at_pixel(frame, column, row);
        outline->peak_x = column;
        outline->peak_y = row;
    }
    const int32_t side_px = at_imax(box.right_px - box.left_px, box.bottom_px - box.top_px) + 1;
    outline->core = box;
    outline->x_px = 0.5f * (float)(box.left_px + box.right_px);
    outline->y_px = 0.5f * (float)(box.top_px + box.bottom_px);
    outline->half_px = 0.5f * (float)side_px;
    const bool even = (float)light > MIN_MEAN_SHARE * height * (float)area;
    return even && side_px < MAX_DIAMETER_PX ? area : 0;
}

/* Diffraction can put a bright dot in the very middle, so halfway out will do too. */
static bool is_hollow(const at_frame *frame, const at_outline *ring)
{
    const int32_t x = at_round(ring->x_px), y = at_round(ring->y_px);
    const float dx = (float)ring->peak_x - ring->x_px, dy = (float)ring->peak_y - ring->y_px;
    const int32_t halfway_x = at_round(ring->x_px + 0.5f * dx),
                  halfway_y = at_round(ring->y_px + 0.5f * dy);
    const int32_t inside = at_imin(at_pixel(frame, x, y), at_pixel(frame, halfway_x, halfway_y));
    return (float)(inside - ring->dark_counts) <
           HOLLOW_SHARE * (float)(ring->peak_counts - ring->dark_counts);
}

/* The centre is given from the patch's first pixel. Only the last pass needs the shape. */
static ring_sums sum_aperture(const at_patch *patch, float x_px, float y_px, float radius_px,
                              bool with_shape)
{
    const float outer = radius_px * radius_px, fade = 1.0f / (FADE_PX * (2 * radius_px - FADE_PX));
    ring_sums sums;
    sums.total = sums.x = sums.y = 0.0f;
    for (int k = 0; k < 3; k++) sums.power[k] = sums.cosine[k] = sums.sine[k] = 0.0f;
    for (int32_t row = 0; row < patch->rows; row++)
        for (int32_t column = 0; column < patch->columns; column++) {
            const float x = (float)column - x_px, y = (float)row - y_px, r2 = x * x + y * y;
            if (r2 >= outer) continue;
            const float light =
                patch->counts[row * patch->columns + column] * at_fmin((outer - r2) * fade, 1.0f);
            sums.total += light;
            sums.x += light * x;
            sums.y += light * y;
            if (!with_shape) continue;
            const float cosine = x * x - y * y, sine = 2.0f * x * y;
            sums.power[0] += light * r2;
            sums.cosine[0] += light * cosine;
            sums.sine[0] += light * sine;
            sums.power[1] += light * r2 * at_fsqrt(r2);
            sums.cosine[1] += light * (cosine * x - sine * y);
            sums.sine[1] += light * (cosine * y + sine * x);
            sums.power[2] += light * r2 * r2;
            sums.cosine[2] += light * (cosine * cosine - sine * sine);
            sums.sine[2] += light * 2.0f * cosine * sine;
        }
    return sums;
}

static float harmonic(const ring_sums *sums, int k)
{
    const float size = at_fsqrt(sums->cosine[k] * sums->cosine[k] + sums->sine[k] * sums->sine[k]);
    return size < sums->power[k] ? size / sums->power[k] : 1.0f;
}

at_outcome at_measure_ring(at_detector *detector, const at_frame *frame, at_outline *outline,
                           at_blob *blob)
{
    at_outline ring = *outline;
    int32_t area = trace_rim(detector, frame, &ring);
    /* From the brightest pixel, so that the outline does not depend on where the look began. */
    if (area && ring.peak_counts > outline->peak_counts) area = trace_rim(detector, frame, &ring);
    if (area < MIN_RIM_PIXELS || !is_hollow(frame, &ring)) return AT_SPOT_FAINT;

    const float hole = ring.half_px * ring.half_px - (float)area / (float)AT_PI;
    const float thickness_px = ring.half_px - at_fsqrt(at_fmax(hole, 0.0f));
    ring.radius_px = ring.half_px + SKIRT_SHARE * thickness_px + FADE_PX;
    if (!at_fit_background(detector, frame, &ring)) return AT_SPOT_FAINT;

    float x = ring.x_px, y = ring.y_px, radius_px = ring.radius_px;
    const at_outcome room = at_make_room(detector, frame, x, y, &radius_px);
    if (room != AT_SPOT_GOOD || radius_px < ring.half_px + FADE_PX) {
        *outline = ring;
        return room == AT_SPOT_MASKED ? room : AT_SPOT_CUT;
    }
    at_patch patch;
    at_read_patch(detector, frame, &ring, x, y, radius_px, &patch);
    if (thickness_px > THIN_RIM_PX) at_mend_patch(&patch, &ring);
    x -= (float)patch.left_px;
    y -= (float)patch.top_px;
    ring_sums sums;
    for (int pass = 1; pass <= PASSES; pass++) {
        sums = sum_aperture(&patch, x, y, radius_px, pass == PASSES);
        detector->work += patch.rows * patch.columns;
        if (!(sums.total > ring.height_counts)) return AT_SPOT_FAINT;
        x += sums.x / sums.total;
        y += sums.y / sums.total;
    }
    for (int k = 0; k < 3; k++)
        if (harmonic(&sums, k) > MAX_HARMONIC) return AT_SPOT_FAINT;

    const float sigma_px = at_fsqrt(0.5f * sums.power[0] / sums.total), oval = harmonic(&sums, 0);
    blob->traits[AT_LENGTH] = sigma_px * at_fsqrt(1.0f + oval);
    blob->traits[AT_ELONGATION] = at_fsqrt((1.0f + oval) / (1.0f - oval)) - 1.0f;
    blob->traits[AT_SKEW] = blob->shape_noise = 0.0f;
    blob->spot = (at_spot){patch.left_px + (double)x,
                           patch.top_px + (double)y,
                           sums.total,
                           (float)ring.peak_counts,
                           sigma_px,
                           at_is_saturated(detector, frame, ring.peak_counts)};
    *outline = ring;
    detector->ring_radius_px = at_round(ring.half_px - 0.5f * thickness_px);
    return AT_SPOT_GOOD;
}
