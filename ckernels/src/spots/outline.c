/* Finds a spot's peak and extent. Every local maximum of a spot leads to its brightest pixel, and
 * all else follows from that pixel, so the outline does not depend on where the look began. */
#include "spots/detector.h"

#define FIRST_PROBE_PX 5
#define MAX_CLIMB_STEPS 32
#define MAX_ROUNDS 16

/* The smallest window. A bright spot can afford a larger one, whose coarse sampling biases it less;
 * a dim one cannot afford the noise. */
#define DIM_RADIUS_PX 2.4f
#define BRIGHT_RADIUS_PX 3.2f
#define BRIGHT_SIGMAS 300.0f

/* The four neighbours of a peak sum to this share of its height: 1.3 for a spot of sigma 0.6 px,
 * 0.7 for a sharp star, and nothing for a hot pixel. */
#define HOT_SHARE 0.4f
#define SHARP_SHARE 1.9f
#define THIN_SHARE 0.04f

/* Below this share of a mark, too little of a spot is left to cut it down to. */
#define LEAST_CEILING 0.1f

void at_climb(const at_frame *frame, int32_t *x, int32_t *y)
{
    for (int step = 0; step < MAX_CLIMB_STEPS; step++) {
        const int32_t cx = *x, cy = *y;
        const int32_t xs[3] = {at_imax(cx - 1, 0), cx, at_imin(cx + 1, frame->width_px - 1)};
        const int32_t ys[3] = {at_imax(cy - 1, 0), cy, at_imin(cy + 1, frame->height_px - 1)};
        int32_t best = 0; /* counts and place in one number, to choose without branching */
        for (int32_t row = 0; row < 3; row++)
            for (int32_t column = 0; column < 3; column++)
                best = at_imax(best, at_pixel(frame, xs[column], ys[row]) << 4 | row << 2 | column);
        if (best >> 4 == at_pixel(frame, cx, cy)) return;
        *x = xs[best & 3];
        *y = ys[best >> 2 & 3];
    }
}

int32_t at_darkest_corner(const at_frame *frame, int32_t x, int32_t y, int32_t half_px)
{
    return at_imin(at_imin(at_nearest_pixel(frame, x - half_px, y - half_px),
                           at_nearest_pixel(frame, x + half_px, y - half_px)),
                   at_imin(at_nearest_pixel(frame, x - half_px, y + half_px),
                           at_nearest_pixel(frame, x + half_px, y + half_px)));
}

/* How far from a pixel the light falls to `level`, looking at most `room` pixels away. */
static inline float fall_px(const uint8_t *pixel, ptrdiff_t step, int32_t room, int32_t depth,
                            int32_t level)
{
    int32_t inner = at_read(pixel, depth);
    if (inner <= level) return 0.0f;
    room = at_imin(room, 2 * AT_MAX_HALF_PX + 2);
    for (int32_t i = 0; i < room; i++) {
        const int32_t outer = at_read(pixel += step, depth);
        if (outer <= level) return (float)i + (float)(inner - level) / (float)(inner - outer);
        inner = outer;
    }
    return (float)room;
}

typedef struct {
    float low, high;
} chord;

static inline chord row_chord(const at_frame *frame, int32_t x, int32_t y, int32_t level)
{
    const uint8_t *const pixel = at_address(frame, x, y);
    const int32_t depth = frame->bytes_per_pixel;
    return (chord){(float)x - fall_px(pixel, -depth, x, depth, level),
                   (float)x + fall_px(pixel, depth, frame->width_px - 1 - x, depth, level)};
}

static inline chord column_chord(const at_frame *frame, int32_t x, int32_t y, int32_t level)
{
    const uint8_t *const pixel = at_address(frame, x, y);
    const int32_t depth = frame->bytes_per_pixel, stride = frame->stride_bytes;
    return (chord){(float)y - fall_px(pixel, -stride, y, depth, level),
                   (float)y + fall_px(pixel, stride, frame->height_px - 1 - y, depth, level)};
}

static float middle(chord span) { return 0.5f * (span.low + span.high); }
static float half_length(chord span) { return 0.5f * (span.high - span.low); }

/* Sets the core from chords at `level`, each through the middle of the one before. */
static void span_core(const at_frame *frame, int32_t level, at_outline *outline)
{
    chord across = row_chord(frame, outline->peak_x, outline->peak_y, level);
    const int32_t x = at_round(middle(across));
    const chord down = column_chord(frame, x, outline->peak_y, level);
    const int32_t y = at_round(middle(down));
    if (y != outline->peak_y) across = row_chord(frame, x, y, level);
    outline->x_px = middle(across);
    outline->y_px = middle(down);
    outline->half_px = at_fmax(half_length(across), half_length(down));
    outline->core = (at_box){at_imin(at_ceil(across.low), outline->peak_x),
                             at_imin(at_ceil(down.low), outline->peak_y),
                             at_imax((int32_t)across.high, outline->peak_x),
                             at_imax((int32_t)down.high, outline->peak_y)};
}

/* Moves the peak to the core's brightest pixel, the first of equals. Returns whether it moved. */
static bool move_to_brightest(const at_frame *frame, at_outline *outline)
{
    const at_box core = outline->core;
    int32_t best = 0; /* counts, then nearness to the top, then to the left */
    for (int32_t y = core.top_px; y <= core.bottom_px; y++)
        for (int32_t x = core.left_px; x <= core.right_px; x++)
            best = at_imax(best, at_pixel(frame, x, y) << 14 |
                                     (127 - at_imin(y - core.top_px, 127)) << 7 |
                                     (127 - at_imin(x - core.left_px, 127)));
    const int32_t x = core.left_px + 127 - (best & 127), y = core.top_px + 127 - (best >> 7 & 127);
    if (x == outline->peak_x && y == outline->peak_y) return false;
    outline->peak_x = x;
    outline->peak_y = y;
    at_climb(frame, &outline->peak_x, &outline->peak_y);
    outline->peak_counts = at_pixel(frame, outline->peak_x, outline->peak_y);
    return true;
}

/* Whether the peak is a lone pixel, or a spike on the flank of something wider. */
static bool is_hot(const at_frame *frame, const at_outline *outline)
{
    const int32_t x = outline->peak_x, y = outline->peak_y;
    const int32_t left = at_nearest_pixel(frame, x - 1, y), up = at_nearest_pixel(frame, x, y - 1);
    const int32_t right = at_nearest_pixel(frame, x + 1, y);
    const int32_t down = at_nearest_pixel(frame, x, y + 1);
    const float background = outline->background_counts, height = outline->height_counts;
    const float around = (float)(left + right + up + down) - 4.0f * background;
    const float next = (float)at_imax(at_imax(left, right), at_imax(up, down)) - background;
    const float margin = 3.0f * outline->noise_counts;
    /* No lens puts light to the side of a peak and none above or below: that is a hot cluster. */
    const float across = (float)at_imin(at_imax(left, right), at_imax(up, down)) - background;
    if (across < THIN_SHARE * height) return true;
    if (around > SHARP_SHARE * height || next > 0.85f * height) return false;
    if (around < HOT_SHARE * height + margin) return true;

    /* A sharp spot goes on falling as steeply as it began. */
    int32_t beyond = 0;
    for (int32_t i = -1; i <= 1; i++)
        for (int32_t side = -2; side <= 2; side += 4)
            beyond = at_imax(beyond, at_imax(at_nearest_pixel(frame, x + i, y + side),
                                             at_nearest_pixel(frame, x + side, y + i)));
    return (float)beyond - background > 0.4f * next + margin;
}

/* A mark says only that a cell is brighter than the unmarked ones. Read as the brightest of those,
 * the marks make a flat top, which does not pull the centroid. */
static void level_marks(const at_detector *detector, const at_frame *frame, at_outline *outline)
{
    const at_box box = at_box_about(frame, at_round(outline->x_px), at_round(outline->y_px),
                                    at_ceil(outline->half_px) + 1);
    int32_t brightest = 0, marks = 0;
    for (int32_t y = box.top_px; y <= box.bottom_px; y++)
        for (int32_t x = box.left_px; x <= box.right_px; x++)
            if (at_pixel(frame, x, y) < outline->peak_counts)
                brightest = at_imax(brightest, at_pixel(frame, x, y));
            else
                marks++;
    /* In a deeper frame, one pixel can have a mark's value by chance. */
    const int32_t full_scale = detector->config.saturation_counts;
    if (full_scale ? full_scale != outline->peak_counts : marks < 2) return;
    if ((float)brightest - outline->background_counts < LEAST_CEILING * outline->height_counts)
        return;
    outline->ceiling_counts = brightest;
    outline->height_counts = (float)brightest - outline->background_counts;
}

/* Settles the peak and the core, and sets *dark to a rough background. */
static at_outcome find_core(at_detector *detector, const at_frame *frame, at_outline *outline,
                            int32_t *dark)
{
    const float least = detector->levels.least_counts;
    int32_t probe_px = FIRST_PROBE_PX;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        *dark = at_darkest_corner(frame, outline->peak_x, outline->peak_y, probe_px);
        detector->work += 64;
        if ((float)(outline->peak_counts - *dark) <= least) {
            /* Flat here: nothing, or the top of something wide. */
            if (probe_px > AT_MAX_HALF_PX ||
                (float)outline->peak_counts - detector->levels.background_counts <= least)
                return AT_SPOT_FAINT;
            probe_px *= 2;
            continue;
        }
        span_core(frame, (outline->peak_counts + *dark) / 2, outline);
        detector->work += (int32_t)(8.0f * outline->half_px);
        if (outline->half_px > AT_MAX_HALF_PX) return AT_SPOT_OVERSIZED;
        detector->work += (int32_t)(4.0f * outline->half_px * outline->half_px);
        if (move_to_brightest(frame, outline))
            probe_px = FIRST_PROBE_PX;
        else if (2.0f * outline->half_px > (float)probe_px)
            probe_px *= 2;
        else
            return AT_SPOT_GOOD;
    }
    return AT_SPOT_FAINT;
}

at_outcome at_outline_spot(at_detector *detector, const at_frame *frame, int32_t x, int32_t y,
                           at_outline *outline)
{
    outline->peak_x = x;
    outline->peak_y = y;
    outline->peak_counts = at_pixel(frame, x, y);
    outline->core = (at_box){x, y, x, y};
    outline->dark_counts = outline->peak_counts;
    outline->height_counts = 0.0f;
    if (outline->peak_counts <= detector->levels.threshold_counts) return AT_SPOT_FAINT;
    const at_outcome verdict = find_core(detector, frame, outline, &outline->dark_counts);
    const int32_t dark = outline->dark_counts;
    outline->ceiling_counts = 0;
    outline->height_counts = (float)(outline->peak_counts - dark);
    if (verdict != AT_SPOT_GOOD) return verdict;

    /* Three half widths are 3.5 sigma of a Gaussian. A flat top ends sooner, as the distance from
     * half its height to an eighth shows. */
    float radius_px = 3.0f * outline->half_px;
    if (outline->half_px > 1.8f) {
        const int32_t level = dark + (outline->peak_counts - dark) / 8;
        x = at_round(outline->x_px);
        y = at_round(outline->y_px);
        const float foot_px = at_fmax(half_length(row_chord(frame, x, y, level)),
                                      half_length(column_chord(frame, x, y, level)));
        /* All that a saturated spot says of its place is in its skirt, which must weigh more. */
        const float least_px = at_is_saturated(detector, frame, outline->peak_counts) ? 3.5f : 2.5f;
        const float skirt_px = at_fmax(2.7f * (foot_px - outline->half_px), least_px);
        radius_px = at_fmin(radius_px, outline->half_px + skirt_px);
    }
    /* In whole quarters, so that a change in the noise estimate seldom changes the window. */
    const float bright = BRIGHT_SIGMAS * at_fmax(detector->levels.noise_counts, 0.5f);
    const int32_t quarters = at_imin((int32_t)(4.0f * outline->height_counts / bright), 4);
    const float step_px = (BRIGHT_RADIUS_PX - DIM_RADIUS_PX) / 4;
    radius_px = at_fmax(radius_px, DIM_RADIUS_PX + step_px * (float)quarters);
    outline->radius_px = at_fmin(radius_px, AT_MAX_RADIUS_PX);

    if (!at_fit_background(detector, frame, outline)) return AT_SPOT_FAINT;
    if (detector->config.sharp || !is_hot(frame, outline)) {
        if (AT_UNLIKELY(at_is_marked_cell(outline->peak_counts)))
            level_marks(detector, frame, outline);
        return AT_SPOT_GOOD;
    }
    outline->core = (at_box){outline->peak_x, outline->peak_y, outline->peak_x, outline->peak_y};
    return AT_SPOT_HOT;
}
