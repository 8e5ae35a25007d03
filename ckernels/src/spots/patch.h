/* The pixels around a spot, less their background, and their moments under a window. */
#ifndef AT_SPOTS_PATCH_H
#define AT_SPOTS_PATCH_H

#include "spots/detector.h"

/* A window may move this far before its patch must be read again. */
#define AT_PATCH_SLACK_PX 0.3f

typedef struct {
    float *counts;
    int32_t left_px, top_px;
    int32_t columns, rows; /* with a border of one pixel; columns fill whole vectors */
    float flux_counts;
} at_patch;

/* Sums of counts times weight times powers of the offset from the window's centre. */
typedef struct {
    float total, x, y, xx, xy, yy, xxx, xxy, xyy, yyy;
    float pull_x, pull_y; /* how fast x and y fall as the window moves along their axes */
} at_moments;

/* Reads the pixels under a window. */
void at_read_patch(at_detector *detector, const at_frame *frame, const at_outline *outline,
                   float x_px, float y_px, float radius_px, at_patch *patch);

/* Replaces hot pixels by what their neighbours suggest. Returns whether there were any. */
bool at_mend_patch(at_patch *patch, const at_outline *outline);

/* The weight is (1 - u^2)^2 (1 - v^2)^2, with u and v the offsets over the radius. The centre is
 * given from the patch's first pixel. */
void at_patch_moments(const at_patch *patch, float x_px, float y_px, float radius_px,
                      at_moments *moments);

/* Counts at a point, between pixels too. It is given from the patch's first pixel. */
float at_patch_sample(const at_patch *patch, float x_px, float y_px);

#endif
