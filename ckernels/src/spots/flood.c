/* The pixels above a level that are joined to a given one, sideways or by a corner. */
#include "spots/detector.h"

int32_t at_flood(at_detector *detector, const at_frame *frame, const at_box *bounds, int32_t x,
                 int32_t y, int32_t level)
{
    const int32_t left = bounds->left_px, top = bounds->top_px;
    const int32_t last_column = bounds->right_px - left, last_row = bounds->bottom_px - top;
    uint8_t(*const queue)[2] = detector->patch.flood.queue;
    /* Volatile, or the compiler would clear it by calling the C library. */
    volatile uint64_t *const seen = detector->patch.flood.seen;
    for (int32_t i = 0; i < 2 * (last_row + 1); i++) seen[i] = 0;
    queue[0][0] = (uint8_t)(x - left);
    queue[0][1] = (uint8_t)(y - top);
    seen[2 * (y - top) + (x - left) / 64] = at_bit((x - left) % 64);

    int32_t count = 1;
    for (int32_t next = 0; next < count; next++) {
        const int32_t from_column = queue[next][0], from_row = queue[next][1];
        const int32_t right = at_imin(from_column + 1, last_column);
        const int32_t bottom = at_imin(from_row + 1, last_row);
        for (int32_t row = at_imax(from_row - 1, 0); row <= bottom; row++)
            for (int32_t column = at_imax(from_column - 1, 0); column <= right; column++) {
                const uint64_t word = seen[2 * row + column / 64], bit = at_bit(column % 64);
                if (word & bit) continue;
                seen[2 * row + column / 64] = word | bit;
                if (at_pixel(frame, left + column, top + row) <= level ||
                    at_mask_at(detector, left + column, top + row) >= 0)
                    continue;
                queue[count][0] = (uint8_t)column;
                queue[count++][1] = (uint8_t)row;
            }
    }
    detector->work += 2 * count;
    return count;
}
