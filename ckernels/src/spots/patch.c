#include "spots/patch.h"

#include "platform/lanes.h"

/* Away from its peak, no pixel of a spot exceeds this share of the sum of its four neighbours. */
#define SPIKE_SHARE 0.5f
#define SPIKE_SIGMAS 8.0f

/* 1 in the lane of each spike, and 0 in the others. */
static inline at_lanes find_spikes(const float *at, int32_t columns, float margin)
{
    const at_lanes across = at_lanes_add(at_lanes_load(at - 1), at_lanes_load(at + 1));
    const at_lanes down = at_lanes_add(at_lanes_load(at - columns), at_lanes_load(at + columns));
    const at_lanes most =
        at_lanes_shift(at_lanes_scale(at_lanes_add(across, down), SPIKE_SHARE), margin);
    return at_lanes_where_above(at_lanes_all(1.0f), at_lanes_load(at), most);
}

bool at_mend_patch(at_patch *patch, const at_outline *outline)
{
    const int32_t columns = patch->columns;
    const float margin = SPIKE_SIGMAS * outline->noise_counts;
    const int32_t end = (patch->rows - 1) * columns;
    at_lanes spikes = at_lanes_all(0.0f);
    for (int32_t start = columns; start < end; start += AT_LANES)
        spikes = at_lanes_add(spikes, find_spikes(patch->counts + start, columns, margin));
    if (at_lanes_sum(spikes) == 0.0f) return false;

    bool changed = false;
    for (int32_t start = columns; start < end; start += AT_LANES) {
        float *const at = patch->counts + start;
        spikes = find_spikes(at, columns, margin);
        for (int32_t i = 0; i < AT_LANES; i++) {
            if (AT_LANE(spikes, i) == 0.0f) continue;
            const int32_t column = (start + i) % columns;
            const int32_t dx = patch->left_px + column - outline->peak_x;
            const int32_t dy = patch->top_px + start / columns - outline->peak_y;
            if (dx * dx + dy * dy <= 2 || column == 0 || column == columns - 1) continue;
            /* A Gaussian's flank is nearer the geometric mean of its neighbours than the mean. */
            const float across = at_fmax(at[i - 1], 0.0f) * at_fmax(at[i + 1], 0.0f);
            const float down = at_fmax(at[i - columns], 0.0f) * at_fmax(at[i + columns], 0.0f);
            const float mended = at_fsqrt(at_fmax(across, down));
            patch->flux_counts += mended - at[i];
            at[i] = mended;
            changed = true;
        }
    }
    return changed;
}

/* Copies four columns, less a plane that is given for their first row. Returns their sums without
 * the border rows. */
static inline at_lanes copy_columns(const uint8_t *pixels, ptrdiff_t stride, int32_t depth,
                                    at_lanes plane, float slope_y, float *counts, int32_t columns,
                                    int32_t rows)
{
    at_lanes sum = at_lanes_all(0.0f), light = at_lanes_sub(at_lanes_read(pixels, depth), plane);
    at_lanes_store(counts, light);
    light = sum;
    for (int32_t row = 1; row < rows; row++) {
        sum = at_lanes_add(sum, light);
        plane = at_lanes_shift(plane, slope_y);
        light = at_lanes_sub(at_lanes_read(pixels += stride, depth), plane);
        at_lanes_store(counts += columns, light);
    }
    return sum;
}

void at_read_patch(at_detector *detector, const at_frame *frame, const at_outline *outline,
                   float x_px, float y_px, float radius_px, at_patch *patch)
{
    const int32_t left = at_ceil(x_px - radius_px) - 1, top = at_ceil(y_px - radius_px) - 1;
    const int32_t columns = (at_ceil(x_px + radius_px) - left + AT_LANES) / AT_LANES * AT_LANES;
    const int32_t rows = at_ceil(y_px + radius_px) - top + 1;
    const bool inside = left >= 0 && left + columns <= frame->width_px && top >= 0 &&
                        top + rows <= frame->height_px;
    const int32_t depth = inside ? frame->bytes_per_pixel : 2;
    const ptrdiff_t stride = inside ? frame->stride_bytes : 2 * AT_LANES;
    const float slope_y = outline->slope_y;
    float *const counts = detector->patch.counts;

    at_lanes flux = at_lanes_all(0.0f);
    for (int32_t column = 0; column < columns; column += AT_LANES) {
        const int32_t x = left + column;
        const at_lanes plane = at_lanes_shift(
            at_lanes_scale(at_lanes_from((float)x - outline->x_px), outline->slope_x),
            outline->background_counts + ((float)top - outline->y_px) * slope_y);
        uint16_t padded[AT_PATCH_SIDE_PX][AT_LANES];
        if (!inside)
            for (int32_t row = 0; row < rows; row++)
                for (int32_t i = 0; i < AT_LANES; i++)
                    padded[row][i] = (uint16_t)at_nearest_pixel(frame, x + i, top + row);
        const uint8_t *const pixels = inside ? at_address(frame, x, top) : (const uint8_t *)padded;
        float *const to = counts + column;
        const at_lanes sum =
            depth == 1 ? copy_columns(pixels, stride, 1, plane, slope_y, to, columns, rows)
                       : copy_columns(pixels, stride, 2, plane, slope_y, to, columns, rows);
        const at_lanes dx = at_lanes_from((float)x - x_px);
        const at_lanes radius2 = at_lanes_all(radius_px * radius_px);
        flux = at_lanes_add(flux, at_lanes_where_above(sum, radius2, at_lanes_mul(dx, dx)));
    }
    if (AT_UNLIKELY(outline->ceiling_counts)) {
        const float ceiling = (float)outline->ceiling_counts - outline->background_counts;
        for (int32_t i = 0; i < rows * columns; i++) counts[i] = at_fmin(counts[i], ceiling);
    }
    *patch = (at_patch){counts, left, top, columns, rows, at_lanes_sum(flux)};
    detector->work += rows * columns;
}

/* Returns the weight, and sets *pull to the derivative of the weight times the offset. */
static inline at_lanes taper(at_lanes offset, float inverse_radius2, at_lanes *pull)
{
    const at_lanes one = at_lanes_all(1.0f);
    const at_lanes share = at_lanes_scale(at_lanes_mul(offset, offset), inverse_radius2);
    const at_lanes root = at_lanes_where_above(at_lanes_sub(one, share), one, share);
    *pull = at_lanes_mul(root, at_lanes_shift(at_lanes_scale(root, 5.0f), -4.0f));
    return at_lanes_mul(root, root);
}

void at_patch_moments(const at_patch *patch, float x_px, float y_px, float radius_px,
                      at_moments *moments)
{
    const float inverse_radius2 = 1.0f / (radius_px * radius_px);
    const int32_t columns = patch->columns, rows = patch->rows - 2;
    float weights[AT_PATCH_SIDE_PX], pulls[AT_PATCH_SIDE_PX];
    at_lanes pull;
    for (int32_t row = 0; row < rows; row += AT_LANES) {
        const at_lanes dy = at_lanes_from((float)(row + 1) - y_px);
        at_lanes_store(weights + row, taper(dy, inverse_radius2, &pull));
        at_lanes_store(pulls + row, pull);
    }

    const at_lanes zero = at_lanes_all(0.0f);
    at_lanes total = zero, x = zero, y = zero, xx = zero, xy = zero, yy = zero;
    at_lanes xxx = zero, xxy = zero, xyy = zero, yyy = zero, pull_x = zero, pull_y = zero;
    for (int32_t column = 0; column < columns; column += AT_LANES) {
        /* The weight is separable: sum down the columns first, by powers of dy. */
        at_lanes down0 = zero, down1 = zero, down2 = zero, down3 = zero, down_pull = zero;
        at_lanes dy = at_lanes_all(1.0f - y_px);
        for (int32_t row = 0; row < rows; row++, dy = at_lanes_shift(dy, 1.0f)) {
            const at_lanes counts = at_lanes_load(patch->counts + (row + 1) * columns + column);
            const at_lanes term0 = at_lanes_scale(counts, weights[row]);
            const at_lanes term1 = at_lanes_mul(term0, dy), term2 = at_lanes_mul(term1, dy);
            down_pull = at_lanes_add(down_pull, at_lanes_scale(counts, pulls[row]));
            down0 = at_lanes_add(down0, term0);
            down1 = at_lanes_add(down1, term1);
            down2 = at_lanes_add(down2, term2);
            at_lanes_add_product(&down3, term2, dy);
        }
        const at_lanes dx = at_lanes_from((float)column - x_px);
        const at_lanes across0 = taper(dx, inverse_radius2, &pull);
        const at_lanes across1 = at_lanes_mul(across0, dx), across2 = at_lanes_mul(across1, dx);
        at_lanes_add_product(&total, across0, down0);
        at_lanes_add_product(&x, across1, down0);
        at_lanes_add_product(&y, across0, down1);
        at_lanes_add_product(&xx, across2, down0);
        at_lanes_add_product(&xy, across1, down1);
        at_lanes_add_product(&yy, across0, down2);
        at_lanes_add_product(&xxx, at_lanes_mul(across2, dx), down0);
        at_lanes_add_product(&xxy, across2, down1);
        at_lanes_add_product(&xyy, across1, down2);
        at_lanes_add_product(&yyy, across0, down3);
        at_lanes_add_product(&pull_x, pull, down0);
        at_lanes_add_product(&pull_y, across0, down_pull);
    }
    float s[3 * AT_LANES];
    at_lanes_sums(total, x, y, xx, s);
    at_lanes_sums(xy, yy, xxx, xxy, s + AT_LANES);
    at_lanes_sums(xyy, yyy, pull_x, pull_y, s + 2 * AT_LANES);
    *moments =
        (at_moments){s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], s[10], s[11]};
}

float at_patch_sample(const at_patch *patch, float x_px, float y_px)
{
    const int32_t column = at_clamp((int32_t)x_px, 0, patch->columns - 2);
    const int32_t row = at_clamp((int32_t)y_px, 0, patch->rows - 2);
    const float *const upper = patch->counts + row * patch->columns + column;
    const float *const lower = upper + patch->columns;
    const float right = x_px - (float)column, down = y_px - (float)row;
    return (upper[0] + (upper[1] - upper[0]) * right) * (1.0f - down) +
           (lower[0] + (lower[1] - lower[0]) * right) * down;
}
