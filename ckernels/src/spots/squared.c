/* The centroid of Ornati et al. (arXiv 2312.08146, Eq. 21): raw intensity squared, over the
 * connected pixels above the threshold. */
#include "spots/detector.h"

/* Further than this from the windowed centroid, the pixels above the threshold are not one spot. */
#define MAX_DISAGREEMENT_PX 0.5

at_outcome at_squared_centroid(at_detector *detector, const at_frame *frame,
                               const at_outline *outline, float reach_px, at_spot *spot)
{
    int32_t threshold = detector->config.threshold_counts;
    if (threshold == 0)
        threshold = (int32_t)(outline->background_counts +
                              at_fmax(5.0f * outline->noise_counts, outline->height_counts / 32));

    const int32_t reach = (int32_t)reach_px, side = 2 * reach + 1;
    const int32_t left = at_round((float)spot->x_px) - reach;
    const int32_t top = at_round((float)spot->y_px) - reach;
    const at_box bounds = {at_imax(left, 0), at_imax(top, 0),
                           at_imin(left + side, frame->width_px) - 1,
                           at_imin(top + side, frame->height_px) - 1};
    if (!at_box_holds(&bounds, outline->peak_x, outline->peak_y)) return AT_SPOT_MERGED;

    /* Volatile, or the compiler would clear it by calling the C library. */
    volatile uint8_t *const seen = detector->patch.fill.seen;
    uint16_t *const queue = detector->patch.fill.queue;
    for (int32_t i = 0; i < side * side; i++) seen[i] = 0;
    queue[0] = (uint16_t)((outline->peak_y - top) * side + outline->peak_x - left);
    seen[queue[0]] = 1;

    int64_t total = 0, sum_x = 0, sum_y = 0;
    int32_t count = 1;
    for (int32_t next = 0; next < count; next++) {
        const int32_t column = queue[next] % side, row = queue[next] / side;
        const int64_t counts = at_pixel(frame, left + column, top + row);
        total += counts * counts;
        sum_x += counts * counts * column;
        sum_y += counts * counts * row;
        for (int32_t y = top + row - 1; y <= top + row + 1; y++)
            for (int32_t x = left + column - 1; x <= left + column + 1; x++) {
                const int32_t index = (y - top) * side + x - left;
                if (!at_box_holds(&bounds, x, y) || seen[index]) continue;
                seen[index] = 1;
                if (at_pixel(frame, x, y) > threshold && at_mask_at(detector, x, y) < 0)
                    queue[count++] = (uint16_t)index;
            }
    }
    detector->work += 2 * count;

    const double x_px = left + (double)sum_x / (double)total;
    const double y_px = top + (double)sum_y / (double)total;
    if (at_max(at_abs(x_px - spot->x_px), at_abs(y_px - spot->y_px)) >
        at_max(MAX_DISAGREEMENT_PX, 0.25 * (double)spot->sigma_px))
        return AT_SPOT_MERGED;
    spot->x_px = x_px;
    spot->y_px = y_px;
    return AT_SPOT_GOOD;
}
