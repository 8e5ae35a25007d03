/* The detector's state, and the steps from pixels to spots. docs/spots.md explains the method. */
#ifndef AT_SPOTS_DETECTOR_H
#define AT_SPOTS_DETECTOR_H

#include <stdbool.h>

#include "airtruth.h"
#include "maths.h"
#include "spots/scan.h"

#define AT_MAX_BLOBS 4096    /* candidates kept from one frame */
#define AT_MAX_VISITED 1024  /* examined boxes that reach into one band */
#define AT_MAX_WAITING 64    /* peaks whose surroundings are on their way into the cache */
#define AT_MAX_HALF_PX 36    /* half a spot's width at half its height */
#define AT_MAX_RADIUS_PX 48  /* of the centroid's window */
#define AT_PATCH_SIDE_PX 104 /* the widest window, its border and padding to whole vectors */
#define AT_TILE_SIDE_PX 120  /* the widest window and its background */
#define AT_MAX_PEERS 64

/* A spot's peak stands this many standard deviations of noise above its background. */
#define AT_MIN_CONTRAST 7.0f

typedef at_mask at_box;

typedef enum {
    AT_SPOT_GOOD,
    AT_SPOT_FAINT, /* noise or clutter, which is not counted */
    AT_SPOT_HOT,
    AT_SPOT_MERGED,
    AT_SPOT_CUT,
    AT_SPOT_MASKED,
    AT_SPOT_OVERSIZED
} at_outcome;

/* A rough view of a spot, from a few of its pixels. */
typedef struct {
    int32_t peak_x, peak_y, peak_counts;
    at_box core;                               /* the pixels above half its height */
    float x_px, y_px;                          /* the middle of the core */
    float half_px;                             /* half the core's longer side */
    float radius_px;                           /* where the light has faded out */
    float background_counts, slope_x, slope_y; /* a plane about the middle */
    float noise_counts;
    float height_counts;    /* of the peak above the background */
    int32_t dark_counts;    /* a first guess at the background */
    int32_t ceiling_counts; /* if not 0, brighter pixels are read as this */
} at_outline;

/* What is compared between the spots of a frame. */
typedef enum {
    AT_HEIGHT,     /* counts above the background */
    AT_LENGTH,     /* sigma along the long axis, px */
    AT_ELONGATION, /* long axis over short axis, less 1 */
    AT_SKEW,       /* third moment, in units of the width */
    AT_TRAITS
} at_trait;

typedef struct {
    at_spot spot;
    float traits[AT_TRAITS];
    float shape_noise; /* what the background's noise alone does to elongation and skew */
    at_outcome verdict;
} at_blob;

/* An examined core. A pixel in it that is above the ceiling belongs to something else. */
typedef struct {
    at_box core;
    int32_t ceiling_counts;
} at_visit;

/* In the counts of the pixels being read, which are a frame's or a tile's. */
typedef struct {
    float background_counts, noise_counts;
    float least_counts;       /* a peak of no more contrast is not examined */
    int32_t threshold_counts; /* the setting */
} at_levels;

/* The spots' votes on whether the frame is a colour mosaic. */
typedef struct {
    bool open;
    at_box latest; /* about the latest voter */
    int32_t ayes, noes, sure;
    float leaning[3]; /* the sum of the ayes' imbalances, each as a unit vector */
} at_ballot;

struct at_detector {
    at_detector_config config;
    at_scanner scanner;

    /* Learnt by the latest search. */
    at_levels levels;
    bool mosaic;
    int32_t ring_radius_px; /* of the latest ring's rim, or 0 */
    float faint_counts;     /* a lower peak is stray light of the bright spots */
    int32_t trigger_counts;

    /* Scratch. */
    int32_t first_row, row_step;
    at_ballot ballot;
    int32_t tile_x, tile_y; /* the frame's pixel at which those being read start */
    int64_t work;           /* roughly, the pixels examined closely in this call */
    int64_t max_work;
    uint64_t lit_masks; /* bit i: mask i hid some light */
    int32_t blob_count, visited_count, waiting_count;
    union {
        float counts[AT_PATCH_SIDE_PX * AT_PATCH_SIDE_PX];
        struct {
            uint8_t queue[AT_PATCH_SIDE_PX * AT_PATCH_SIDE_PX][2];
            uint64_t seen[2 * AT_PATCH_SIDE_PX]; /* a bit for each pixel, two words a row */
        } flood;
    } patch;
    uint16_t tile[AT_TILE_SIDE_PX * AT_TILE_SIDE_PX];
    uint16_t columns[AT_MAX_SIDE_PX];
    uint16_t waiting[AT_MAX_WAITING][2];
    at_visit visited[AT_MAX_VISITED];
    at_blob blobs[AT_MAX_BLOBS + 1]; /* the last is only measured into */
};

/* survey.c: learns the background, noise and trigger. Returns false if the frame is all glare. */
bool at_survey(at_detector *detector, const at_frame *frame);

/* look.c: judges the spot that has a local maximum at (x, y), and measures it if it is good. Always
 * sets the outline's peak, core and height. */
at_outcome at_look(at_detector *detector, const at_frame *frame, int32_t x, int32_t y,
                   at_outline *outline, at_blob *blob);

/* mosaic.c: the same in a colour mosaic, from any pixel on the spot. */
at_outcome at_look_through_mosaic(at_detector *detector, const at_frame *frame, int32_t x,
                                  int32_t y, at_outline *outline, at_blob *blob);

/* mosaic.c: takes the vote of a local maximum, and closes the ballot once it is clear. */
void at_vote_on_mosaic(at_detector *detector, const at_frame *frame, int32_t x, int32_t y);

/* mosaic.c: sets detector->mosaic by the votes so far. */
void at_close_ballot(at_detector *detector);

/* outline.c: the darkest corner of a square. */
int32_t at_darkest_corner(const at_frame *frame, int32_t x, int32_t y, int32_t half_px);

/* outline.c: moves a pixel uphill to a local maximum. */
void at_climb(const at_frame *frame, int32_t *x, int32_t *y);

/* outline.c: outlines the spot that has a local maximum at (x, y). Always sets the peak and core.
 */
at_outcome at_outline_spot(at_detector *detector, const at_frame *frame, int32_t x, int32_t y,
                           at_outline *outline);

/* background.c: sets the outline's background, noise and height. Returns false if the peak does not
 * stand out from them. */
bool at_fit_background(const at_detector *detector, const at_frame *frame, at_outline *outline);

/* centroid.c: measures an outlined spot. */
at_outcome at_measure_spot(at_detector *detector, const at_frame *frame, const at_outline *outline,
                           at_blob *blob);

/* centroid.c: shrinks a window so that it holds no masked pixel and none beyond the frame. */
at_outcome at_make_room(at_detector *detector, const at_frame *frame, float x, float y,
                        float *radius_px);

/* ring.c: measures the ring on whose rim the outline's peak lies, and makes the outline the ring's.
 * Returns AT_SPOT_FAINT, and changes nothing, if it is no ring. */
at_outcome at_measure_ring(at_detector *detector, const at_frame *frame, at_outline *outline,
                           at_blob *blob);

/* flood.c: lists the unmasked pixels above `level` that are joined to (x, y) in patch.flood.queue,
 * counted from the corner of `bounds`, which is at most a patch's size. Returns how many. */
int32_t at_flood(at_detector *detector, const at_frame *frame, const at_box *bounds, int32_t x,
                 int32_t y, int32_t level);

/* squared.c: replaces a spot's position by the intensity-squared centroid within `reach_px`. */
at_outcome at_squared_centroid(at_detector *detector, const at_frame *frame,
                               const at_outline *outline, float reach_px, at_spot *spot);

/* peers.c: the height below which a blob is taken for stray light of the brightest ones. */
float at_faint_counts(const at_detector *detector);

/* peers.c: rejects the good blobs whose shape is unlike that of the rest. */
void at_judge_shapes(at_detector *detector);

/* peers.c: the value that `rank` of the others do not exceed. Reorders the values. */
float at_ranked(float *values, int32_t count, int32_t rank);

static inline int32_t at_imin(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t at_imax(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int32_t at_clamp(int32_t x, int32_t low, int32_t high)
{
    return at_imin(at_imax(x, low), high);
}
static inline float at_fmin(float a, float b) { return a < b ? a : b; }
static inline float at_fmax(float a, float b) { return a > b ? a : b; }
static inline float at_fabs(float x) { return AT_FABSF(x); }

static inline float at_fsqrt(float x)
{
#ifdef AT_SQRTF
    return AT_SQRTF(x);
#else
    return (float)at_sqrt((double)x);
#endif
}

static inline int32_t at_ceil(float x) { return (int32_t)x + ((float)(int32_t)x < x); }

/* For x >= -0.5. */
static inline int32_t at_round(float x) { return (int32_t)(x + 0.5f); }

static inline bool at_box_holds(const at_box *box, int32_t x, int32_t y)
{
    return x >= box->left_px && x <= box->right_px && y >= box->top_px && y <= box->bottom_px;
}

/* The part of a square that lies in the frame. */
static inline at_box at_box_about(const at_frame *frame, int32_t x, int32_t y, int32_t half_px)
{
    return (at_box){at_imax(x - half_px, 0), at_imax(y - half_px, 0),
                    at_imin(x + half_px, frame->width_px - 1),
                    at_imin(y + half_px, frame->height_px - 1)};
}

/* The index of a mask over the pixel, or -1. */
static inline int at_mask_at(const at_detector *detector, int32_t x, int32_t y)
{
    for (int i = 0; i < detector->config.mask_count; i++)
        if (at_box_holds(&detector->config.masks[i], x + detector->tile_x, y + detector->tile_y))
            return i;
    return -1;
}

static inline const uint8_t *at_address(const at_frame *frame, int32_t x, int32_t y)
{
    return (const uint8_t *)frame->pixels + (ptrdiff_t)y * frame->stride_bytes +
           x * frame->bytes_per_pixel;
}

static inline int32_t at_pixel(const at_frame *frame, int32_t x, int32_t y)
{
    return at_read(at_address(frame, x, y), frame->bytes_per_pixel);
}

/* Outside the frame, the nearest pixel inside. */
static inline int32_t at_nearest_pixel(const at_frame *frame, int32_t x, int32_t y)
{
    return at_pixel(frame, at_clamp(x, 0, frame->width_px - 1),
                    at_clamp(y, 0, frame->height_px - 1));
}

/* Asks for the square about a pixel to be brought into the cache. Unless it is inlined, GCC finds
 * that it has no effect and drops the call. */
AT_ALWAYS_INLINE void at_prefetch_square(const at_frame *frame, int32_t x, int32_t y,
                                         int32_t half_px)
{
    const int32_t left = at_imax(x - half_px, 0), right = at_imin(x + half_px, frame->width_px - 1);
    const int32_t bottom = at_imin(y + half_px, frame->height_px - 1);
    for (int32_t row = at_imax(y - half_px, 0); row <= bottom; row++) {
        AT_PREFETCH(at_address(frame, left, row));
        AT_PREFETCH(at_address(frame, right, row));
    }
}

/* Where a colour sensor's cells have been summed, one with a clipped pixel is marked by four times
 * the sensor's full scale. */
static inline bool at_is_marked_cell(int32_t counts)
{
    return counts == 4 * 255 || counts == 4 * 1023 || counts == 4 * 4095 || counts == 4 * 16383;
}

/* Without a setting, full scale is the top of 8, 10, 12 or 14 bits at either end of the pixel. */
static inline bool at_is_saturated(const at_detector *detector, const at_frame *frame,
                                   int32_t counts)
{
    if (detector->config.saturation_counts) return counts >= detector->config.saturation_counts;
    if (frame->bytes_per_pixel == 1) return counts == 255;
    return counts >= 0xff00 || counts == 1023 || counts == 4095 || counts == 16383 ||
           at_is_marked_cell(counts);
}

#endif
