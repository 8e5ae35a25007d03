/* Setting a detector up, and checking what it is given. */
#include "spots/detector.h"

#include "spots/windows.h"

size_t at_detector_bytes(void) { return sizeof(at_detector); }

static bool is_within(int32_t value, int32_t low, int32_t high)
{
    return value >= low && value <= high;
}

at_status at_detector_init(at_detector *detector, const at_detector_config *config)
{
    if (!detector || !config ||
        !is_within(config->centroid, AT_CENTROID_WINDOWED, AT_CENTROID_SQUARED) ||
        !is_within(config->vector, AT_VECTOR_BEST, AT_VECTOR_NONE) ||
        !is_within(config->threshold_counts, 0, UINT16_MAX) ||
        !is_within(config->saturation_counts, 0, UINT16_MAX) || !is_within(config->sharp, 0, 1) ||
        !is_within(config->mask_count, 0, AT_MAX_MASKS))
        return AT_BAD_CONFIG;

    /* Field by field, since copying the whole would call the C library. */
    for (int32_t i = 0; i < config->mask_count; i++) {
        const at_mask *const mask = &config->masks[i];
        if (mask->left_px > mask->right_px || mask->top_px > mask->bottom_px) return AT_BAD_CONFIG;
        detector->config.masks[i] = *mask;
    }
    detector->config.centroid = config->centroid;
    detector->config.vector = config->vector;
    detector->config.threshold_counts = config->threshold_counts;
    detector->config.saturation_counts = config->saturation_counts;
    detector->config.mask_count = config->mask_count;
    detector->scanner = config->vector == AT_VECTOR_NONE ? AT_SCAN_PORTABLE : at_best_scanner();
    detector->config.sharp = config->sharp;
    detector->levels = (at_levels){0.0f, 0.0f, 3.0f, config->threshold_counts};
    detector->faint_counts = 0.0f;
    detector->mosaic = false;
    detector->ring_radius_px = detector->tile_x = detector->tile_y = 0;
    return AT_OK;
}

const char *at_detector_vector_name(const at_detector *detector)
{
    static const char names[][9] = {"portable", "sse2", "avx2", "neon"};
    return names[detector->scanner];
}

bool at_frame_is_valid(const at_frame *frame)
{
    if (!frame || !frame->pixels || !is_within(frame->bytes_per_pixel, 1, 2) ||
        !is_within(frame->width_px, 1, AT_MAX_SIDE_PX) ||
        !is_within(frame->height_px, 1, AT_MAX_SIDE_PX) ||
        frame->stride_bytes < frame->width_px * frame->bytes_per_pixel)
        return false;
    return frame->bytes_per_pixel == 1 ||
           (((uintptr_t)frame->pixels | (uintptr_t)frame->stride_bytes) & 1) == 0;
}
