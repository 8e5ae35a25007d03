/* Raw frames of a colour sensor, in which an LED lights the four pixels of each cell unequally.
 *
 * The first bright spots of a search vote on whether the frame is one. If so, each spot is measured
 * on a tile in which every pixel is the sum of a 2 by 2 cell. Cells at all four alignments are
 * used, so the spot keeps its place whatever its colour, and a mono frame would come to no harm. */
#include "spots/detector.h"

#define VOTE_HALF_PX 4
#define VOTE_CONTRAST 3.0f     /* times the least contrast of a spot */
#define MIN_VARIANCE_PX2 0.25f /* a narrower peak may be a hot pixel, and has no vote */
#define MIN_SKIRT_SHARE 0.25f
/* Colours that differ by less than this share do the plain measurement no harm. */
#define MIN_IMBALANCE 0.06f
#define IMBALANCE_SIGMAS 20.0f /* three standard deviations of the window's noise */
/* No lens gives this much imbalance in a spot this wide. */
#define SURE_IMBALANCE 0.3f
#define SURE_VARIANCE_PX2 1.0f
/* Sharp spots favour any pixel of the cell by chance; eight agree this well once in 1000 frames. */
#define AGREEMENT 0.85f
#define ENOUGH_AYES 8
#define LEAST_AYES 3
#define ENOUGH_LEAD_OF_NOES 3

#define FIRST_TILE_HALF_PX 12
#define TILE_REACH_SIGMAS 4.5f  /* a window and its background */
#define CELL_VARIANCE_PX2 0.25f /* what summing adds to a spot's variance */
/* A spot with more of its light than this in one pixel is a hot pixel. */
#define HOT_SHARE 0.78f

/* The most that a Gaussian of this variance can favour alternate pixels: 2 exp(-pi^2 v / 2). */
static float natural_imbalance(float variance_px2)
{
    float power = 1.0f + (float)(AT_PI * AT_PI / 16) * variance_px2;
    for (int i = 0; i < 3; i++) power *= power;
    return 2.0f / power;
}

/* Under a mosaic, every pixel of the brightest colour is a local maximum. */
static void climb_own_colour(const at_frame *frame, int32_t *x, int32_t *y)
{
    for (int step = 0; step < AT_MAX_HALF_PX; step++) {
        const int32_t from_x = *x, from_y = *y;
        const at_box box = at_box_about(frame, from_x, from_y, 2);
        for (int32_t row = box.top_px; row <= box.bottom_px; row += 2)
            for (int32_t column = box.left_px; column <= box.right_px; column += 2)
                if (at_pixel(frame, column, row) > at_pixel(frame, *x, *y)) {
                    *x = column;
                    *y = row;
                }
        if (*x == from_x && *y == from_y) return;
    }
}

static int32_t sum_of_cross(const at_frame *frame, int32_t x, int32_t y, int32_t arm_px)
{
    return at_nearest_pixel(frame, x - arm_px, y) + at_nearest_pixel(frame, x + arm_px, y) +
           at_nearest_pixel(frame, x, y - arm_px) + at_nearest_pixel(frame, x, y + arm_px);
}

/* How much light a peak has beside it, in any one colour. Unlike its variance, this takes no
 * sloping background for a hot pixel's skirt. */
static int32_t skirt_counts(const at_frame *frame, int32_t x, int32_t y)
{
    return at_imax(sum_of_cross(frame, x, y, 1) - sum_of_cross(frame, x, y, 3),
                   sum_of_cross(frame, x, y, 2) - sum_of_cross(frame, x, y, 4));
}

void at_vote_on_mosaic(at_detector *detector, const at_frame *frame, int32_t x, int32_t y)
{
    /* Alternating sums under these weights are blind to a slope. */
    static const float weights[2 * VOTE_HALF_PX + 1] = {0.25f, 0.75f, 1, 1, 1, 1, 1, 0.75f, 0.25f};
    const at_levels *const levels = &detector->levels;
    at_ballot *const ballot = &detector->ballot;
    const float least_counts = VOTE_CONTRAST * levels->least_counts;
    if ((float)(at_pixel(frame, x, y) - at_darkest_corner(frame, x, y, 2 * VOTE_HALF_PX)) <
        least_counts)
        return;
    climb_own_colour(frame, &x, &y);
    if (at_box_holds(&ballot->latest, x, y)) return; /* each spot votes once */
    ballot->latest = at_box_about(frame, x, y, VOTE_HALF_PX);

    const int32_t dark = at_darkest_corner(frame, x, y, VOTE_HALF_PX);
    const float height = (float)(at_pixel(frame, x, y) - dark);
    const float least_skirt = at_fmax(MIN_SKIRT_SHARE * height, 0.5f * least_counts);
    if (height < 0.5f * least_counts || (float)skirt_counts(frame, x, y) < least_skirt) return;
    const float floor_counts = (float)dark + 2.0f * levels->noise_counts;
    float cell[4] = {0.0f, 0.0f, 0.0f, 0.0f}, sx = 0.0f, sy = 0.0f, xx = 0.0f, xy = 0.0f, yy = 0.0f;
    for (int32_t dy = -VOTE_HALF_PX; dy <= VOTE_HALF_PX; dy++)
        for (int32_t dx = -VOTE_HALF_PX; dx <= VOTE_HALF_PX; dx++) {
            const int32_t counts = at_nearest_pixel(frame, x + dx, y + dy);
            const float light = at_fmax((float)counts - floor_counts, 0.0f) *
                                weights[dx + VOTE_HALF_PX] * weights[dy + VOTE_HALF_PX];
            cell[((y + dy) & 1) * 2 + ((x + dx) & 1)] += light;
            sx += light * (float)dx;
            sy += light * (float)dy;
            xx += light * (float)(dx * dx);
            xy += light * (float)(dx * dy);
            yy += light * (float)(dy * dy);
        }
    const float scale = 1.0f / (cell[0] + cell[1] + cell[2] + cell[3]);
    xx = (xx - sx * sx * scale) * scale;
    xy = (xy - sx * sy * scale) * scale;
    yy = (yy - sy * sy * scale) * scale;
    if (at_fmin(xx, yy) < MIN_VARIANCE_PX2) return;

    /* Between columns, between rows, and between the diagonals. */
    const float variances[3] = {xx, yy, xx + yy - 2.0f * at_fabs(xy)};
    const float imbalances[3] = {(cell[0] - cell[1] + cell[2] - cell[3]) * scale,
                                 (cell[0] + cell[1] - cell[2] - cell[3]) * scale,
                                 (cell[0] - cell[1] - cell[2] + cell[3]) * scale};
    float excess = 0.0f, squares = 0.0f;
    for (int i = 0; i < 3; i++) {
        excess = at_fmax(excess, at_fabs(imbalances[i]) - natural_imbalance(variances[i]));
        squares += imbalances[i] * imbalances[i];
    }
    excess -= IMBALANCE_SIGMAS * levels->noise_counts * scale;
    if (excess > MIN_IMBALANCE) {
        ballot->ayes++;
        ballot->sure += excess > SURE_IMBALANCE && at_fmin(xx, yy) > SURE_VARIANCE_PX2;
        for (int i = 0; i < 3; i++) ballot->leaning[i] += imbalances[i] / at_fsqrt(squares);
    } else {
        ballot->noes++;
    }
    if (ballot->ayes == ENOUGH_AYES || ballot->noes - ballot->ayes == ENOUGH_LEAD_OF_NOES)
        at_close_ballot(detector);
}

void at_close_ballot(at_detector *detector)
{
    at_ballot *const ballot = &detector->ballot;
    const float *const leaning = ballot->leaning;
    const float agreed =
        at_fsqrt(leaning[0] * leaning[0] + leaning[1] * leaning[1] + leaning[2] * leaning[2]);
    ballot->open = false;
    /* LEDs of different colours do not agree, but each is sure. */
    detector->mosaic = ballot->ayes > ballot->noes &&
                       (2 * ballot->sure >= ballot->ayes ||
                        (ballot->ayes >= LEAST_AYES && agreed > AGREEMENT * (float)ballot->ayes));
    if (detector->mosaic) detector->first_row = leaning[1] > 0.0f ? 0 : 1;
}

static inline void sum_row(const uint8_t *upper, const uint8_t *lower, int32_t depth, int32_t width,
                           int32_t shift, uint16_t *sums)
{
    for (int32_t i = 0; i < width; i++, upper += depth, lower += depth)
        sums[i] = (uint16_t)at_imin((at_read(upper, depth) + at_read(upper + depth, depth) +
                                     at_read(lower, depth) + at_read(lower + depth, depth)) >>
                                        shift,
                                    UINT16_MAX);
}

/* Looks at the tile of the cells that start in `box`, whose sums are divided by 2^shift. */
static at_outcome look_in_tile(at_detector *detector, const at_frame *frame, const at_box *box,
                               int32_t shift, int32_t x, int32_t y, at_outline *outline,
                               at_blob *blob)
{
    const int32_t width = box->right_px - box->left_px, height = box->bottom_px - box->top_px;
    for (int32_t row = 0; row < height; row++) {
        const uint8_t *const upper = at_address(frame, box->left_px, box->top_px + row);
        uint16_t *const sums = detector->tile + row * width;
        if (frame->bytes_per_pixel == 1)
            sum_row(upper, upper + frame->stride_bytes, 1, width, 0, sums);
        else
            sum_row(upper, upper + frame->stride_bytes, 2, width, shift, sums);
    }
    detector->work += width * height / 4;
    const at_frame tile = {detector->tile, width, height, 2 * width, 2};

    const at_levels raw = detector->levels;
    const float gain = (float)(4 >> shift);
    detector->levels = (at_levels){gain * raw.background_counts, 0.5f * gain * raw.noise_counts,
                                   0.5f * gain * raw.least_counts, 0};
    detector->tile_x = box->left_px;
    detector->tile_y = box->top_px;
    x = at_imin(x - box->left_px, width - 1);
    y = at_imin(y - box->top_px, height - 1);
    at_climb(&tile, &x, &y);
    const at_outcome verdict = at_look(detector, &tile, x, y, outline, blob);
    detector->levels = raw;
    detector->tile_x = detector->tile_y = 0;
    return verdict;
}

/* Puts an outline in the frame's own pixels and counts. Its core grows to hold the spot's skirt, in
 * which every pixel of the brightest colour is a peak. */
static void untile(const at_frame *frame, const at_box *box, float gain, int32_t skirt_px,
                   at_outline *outline)
{
    const at_box core = outline->core;
    outline->peak_counts = -1;
    for (int32_t y = box->top_px + core.top_px; y <= box->top_px + core.bottom_px + 1; y++)
        for (int32_t x = box->left_px + core.left_px; x <= box->left_px + core.right_px + 1; x++) {
            if (at_pixel(frame, x, y) <= outline->peak_counts) continue;
            outline->peak_counts = at_pixel(frame, x, y);
            outline->peak_x = x;
            outline->peak_y = y;
        }
    outline->core = (at_box){
        box->left_px + core.left_px - skirt_px, box->top_px + core.top_px - skirt_px,
        box->left_px + core.right_px + 1 + skirt_px, box->top_px + core.bottom_px + 1 + skirt_px};
    outline->height_counts /= gain;
}

at_outcome at_look_through_mosaic(at_detector *detector, const at_frame *frame, int32_t x,
                                  int32_t y, at_outline *outline, at_blob *blob)
{
    if (frame->width_px < 2 || frame->height_px < 2) return AT_SPOT_FAINT;
    const bool flat_top = at_is_saturated(detector, frame, at_pixel(frame, x, y));
    int32_t half_px = FIRST_TILE_HALF_PX + 2 * detector->ring_radius_px, shift = 0;
    at_outcome verdict;
    at_box box;
    for (;;) {
        half_px = at_imin(half_px, AT_TILE_SIDE_PX / 2);
        box = at_box_about(frame, x, y, half_px);
        verdict = look_in_tile(detector, frame, &box, shift, x, y, outline, blob);
        if (outline->peak_counts == UINT16_MAX && shift == 0) {
            shift = 2;
            continue;
        }
        if (half_px == AT_TILE_SIDE_PX / 2 || (verdict == AT_SPOT_FAINT && !flat_top)) break;
        if (verdict == AT_SPOT_GOOD) {
            const double aside_px = at_max(at_abs(box.left_px + blob->spot.x_px - x),
                                           at_abs(box.top_px + blob->spot.y_px - y));
            if ((float)aside_px + TILE_REACH_SIGMAS * blob->spot.sigma_px + 2.0f < (float)half_px)
                break;
        }
        half_px = 2 * half_px + 4;
    }
    const float gain = (float)(4 >> shift);
    untile(frame, &box, gain,
           verdict == AT_SPOT_GOOD ? at_round(outline->radius_px - outline->half_px) : 2, outline);
    if (outline->peak_counts <= detector->levels.threshold_counts) return AT_SPOT_FAINT;
    if (verdict != AT_SPOT_GOOD) return verdict;

    at_spot *const spot = &blob->spot;
    const float under = 0.25f * (float)sum_of_cross(frame, outline->peak_x, outline->peak_y, 4);
    if (!detector->config.sharp &&
        (float)outline->peak_counts - under > HOT_SHARE * spot->flux_counts / gain)
        return AT_SPOT_HOT;
    *spot = (at_spot){spot->x_px + box.left_px + 0.5,
                      spot->y_px + box.top_px + 0.5,
                      spot->flux_counts / gain,
                      (float)outline->peak_counts,
                      at_fsqrt(at_fmax(spot->sigma_px * spot->sigma_px - CELL_VARIANCE_PX2, 0.01f)),
                      at_is_saturated(detector, frame, outline->peak_counts)};
    return AT_SPOT_GOOD;
}
