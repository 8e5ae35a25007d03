/* The centroid of Ornati et al. (arXiv 2312.08146, Eq. 21): raw intensity squared, over the
 * connected pixels above the threshold. */
#include "spots/detector.h"

/* Further than this from the windowed centroid, the pixels above the threshold are not one spot. */
#define MAX_DISAGREEMENT_PX 0.5

at_outcome at_squared_centroid(at_detector *detector, const at_frame *frame,
                               const at_outline *outline, float reach_px, at_spot *spot)
{
    int32_t threshold = detector->levels.threshold_counts;
    if (threshold == 0)
        threshold = (int32_t)(outline->background_counts +
                              at_fmax(5.0f * outline->noise_counts, outline->height_counts / 32));

    const at_box bounds = at_box_about(frame, at_round((float)spot->x_px),
                                       at_round((float)spot->y_px), (int32_t)reach_px);
    if (!at_box_holds(&bounds, outline->peak_x, outline->peak_y)) return AT_SPOT_MERGED;

    const int32_t count =
        at_flood(detector, frame, &bounds, outline->peak_x, outline->peak_y, threshold);
    int64_t total = 0, sum_x = 0, sum_y = 0;
    for (int32_t i = 0; i < count; i++) {
        const uint8_t *const at = detector->patch.flood.queue[i];
        const int64_t counts = at_pixel(frame, bounds.left_px + at[0], bounds.top_px + at[1]);
        total += counts * counts;
        sum_x += counts * counts * at[0];
        sum_y += counts * counts * at[1];
    }

    const double x_px = bounds.left_px + (double)sum_x / (double)total;
    const double y_px = bounds.top_px + (double)sum_y / (double)total;
    if (at_max(at_abs(x_px - spot->x_px), at_abs(y_px - spot->y_px)) >
        at_max(MAX_DISAGREEMENT_PX, 0.25 * (double)spot->sigma_px))
        return AT_SPOT_MERGED;
    spot->x_px = x_px;
    spot->y_px = y_px;
    return AT_SPOT_GOOD;
}
