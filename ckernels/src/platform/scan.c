#include "spots/scan.h"

#include <stdbool.h>

#include "maths.h"

#define CACHE_LINE_BYTES 64

/* Examines one vector's worth of columns of a full band. Each byte has an equal share of the low
 * `bits` bits of the result, and some of a column's bits are set if it triggers. */
typedef uint64_t (*vector_test)(const uint8_t *top, ptrdiff_t step, int32_t trigger, bool wide);

/* The rows are eight streams that the processor prefetches by itself; asking it to was slower.
 * The last vector overlaps the one before, so as to end with the row. */
AT_ALWAYS_INLINE int32_t scan_depth(const at_band *band, uint16_t *columns, vector_test test,
                                    int32_t size, int32_t bits, bool wide)
{
    const uint8_t *const pixels = band->pixels, *const ahead = band->ahead;
    const ptrdiff_t step = band->step_bytes;
    const int32_t trigger = band->trigger_counts, last = (band->width_px << wide) - size;
    int32_t count = 0, listed = -1;
    for (int32_t next = 0; next < last + size; next += size) {
        const int32_t at = next < last ? next : last;
        /* Rows that adjoin share pages, which confuses that; so the next band is asked for. */
        if (AT_UNLIKELY(ahead != NULL))
            for (int32_t line = 0; line < AT_BAND_ROWS * size; line += CACHE_LINE_BYTES)
                AT_PREFETCH(ahead + AT_BAND_ROWS * at + line);
        uint64_t hits = test(pixels + at, step, trigger, wide);
        for (; AT_UNLIKELY(hits != 0); hits &= hits - 1) {
            const int32_t x = (at + at_lowest_bit(hits) / (bits / size)) >> wide;
            if (x > listed) columns[count++] = (uint16_t)(listed = x);
        }
    }
    return count;
}

AT_ALWAYS_INLINE int32_t scan_vectors(const at_band *band, uint16_t *columns, vector_test test,
                                      int32_t size, int32_t bits)
{
    return band->bytes_per_pixel == 2 ? scan_depth(band, columns, test, size, bits, true)
                                      : scan_depth(band, columns, test, size, bits, false);
}

#if defined(AT_SSE2)
#include <emmintrin.h>

AT_ALWAYS_INLINE uint64_t test_sse2(const uint8_t *top, ptrdiff_t step, int32_t trigger, bool wide)
{
    /* SSE2 orders only signed words, so their top bits are flipped. */
    const __m128i flip = _mm_set1_epi16(wide ? INT16_MIN : 0);
    __m128i low = _mm_xor_si128(_mm_loadu_si128((const void *)top), flip), high = low;
    for (int row = 1; row < AT_BAND_ROWS; row++) {
        const __m128i next = _mm_xor_si128(_mm_loadu_si128((const void *)(top + row * step)), flip);
        low = wide ? _mm_min_epi16(low, next) : _mm_min_epu8(low, next);
        high = wide ? _mm_max_epi16(high, next) : _mm_max_epu8(high, next);
    }
    const __m128i excess =
        wide ? _mm_subs_epu16(_mm_sub_epi16(high, low), _mm_set1_epi16((short)trigger))
             : _mm_subs_epu8(_mm_sub_epi8(high, low), _mm_set1_epi8((char)trigger));
    return (uint16_t)~_mm_movemask_epi8(_mm_cmpeq_epi8(excess, _mm_setzero_si128()));
}
#endif

#if defined(AT_SSE2) && defined(AT_GNU)
#define HAS_AVX2
#include <cpuid.h>
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2")))

AVX2 AT_ALWAYS_INLINE uint64_t test_avx2(const uint8_t *top, ptrdiff_t step, int32_t trigger,
                                         bool wide)
{
    __m256i low = _mm256_loadu_si256((const void *)top), high = low;
    for (int row = 1; row < AT_BAND_ROWS; row++) {
        const __m256i next = _mm256_loadu_si256((const void *)(top + row * step));
        low = wide ? _mm256_min_epu16(low, next) : _mm256_min_epu8(low, next);
        high = wide ? _mm256_max_epu16(high, next) : _mm256_max_epu8(high, next);
    }
    const __m256i excess =
        wide ? _mm256_subs_epu16(_mm256_sub_epi16(high, low), _mm256_set1_epi16((short)trigger))
             : _mm256_subs_epu8(_mm256_sub_epi8(high, low), _mm256_set1_epi8((char)trigger));
    return ~(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(excess, _mm256_setzero_si256()));
}

AVX2 static int32_t scan_avx2(const at_band *band, uint16_t *columns)
{
    return scan_vectors(band, columns, test_avx2, 32, 32);
}

at_scanner at_best_scanner(void)
{
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX))
        return AT_SCAN_SSE2;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return AT_SCAN_SSE2; /* the system does not save the wide registers */
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2) ? AT_SCAN_AVX2 : AT_SCAN_SSE2;
}

#elif defined(AT_SSE2)
at_scanner at_best_scanner(void) { return AT_SCAN_SSE2; }

#elif defined(AT_NEON)
#include <arm_neon.h>

AT_ALWAYS_INLINE uint64_t test_neon(const uint8_t *top, ptrdiff_t step, int32_t trigger, bool wide)
{
    uint16x8_t over;
    if (wide) {
        uint16x8_t low = vreinterpretq_u16_u8(vld1q_u8(top)), high = low;
        for (int row = 1; row < AT_BAND_ROWS; row++) {
            const uint16x8_t next = vreinterpretq_u16_u8(vld1q_u8(top + row * step));
            low = vminq_u16(low, next);
            high = vmaxq_u16(high, next);
        }
        over = vcgtq_u16(vsubq_u16(high, low), vdupq_n_u16((uint16_t)trigger));
    } else {
        uint8x16_t low = vld1q_u8(top), high = low;
        for (int row = 1; row < AT_BAND_ROWS; row++) {
            const uint8x16_t next = vld1q_u8(top + row * step);
            low = vminq_u8(low, next);
            high = vmaxq_u8(high, next);
        }
        over = vreinterpretq_u16_u8(vcgtq_u8(vsubq_u8(high, low), vdupq_n_u8((uint8_t)trigger)));
    }
    /* Narrowing leaves four bits for each byte. */
    return vget_lane_u64(vreinterpret_u64_u8(vshrn_n_u16(over, 4)), 0);
}

at_scanner at_best_scanner(void) { return AT_SCAN_NEON; }

#else
at_scanner at_best_scanner(void) { return AT_SCAN_PORTABLE; }
#endif

static bool column_triggers(const at_band *band, int32_t x)
{
    const uint8_t *const top = band->pixels + x * band->bytes_per_pixel;
    int32_t low = INT32_MAX, high = 0;
    for (int32_t row = 0; row < band->rows; row++) {
        const int32_t counts = at_read(top + row * band->step_bytes, band->bytes_per_pixel);
        low = counts < low ? counts : low;
        high = counts > high ? counts : high;
    }
    return high - low > band->trigger_counts;
}

int32_t at_scan_band(at_scanner scanner, const at_band *band, uint16_t *columns)
{
    if (scanner != AT_SCAN_PORTABLE && band->rows == AT_BAND_ROWS && band->width_px >= 32) {
#if defined(HAS_AVX2)
        if (scanner == AT_SCAN_AVX2) return scan_avx2(band, columns);
#endif
#if defined(AT_SSE2)
        return scan_vectors(band, columns, test_sse2, 16, 16);
#elif defined(AT_NEON)
        return scan_vectors(band, columns, test_neon, 16, 64);
#endif
    }
    int32_t count = 0;
    for (int32_t x = 0; x < band->width_px; x++)
        if (column_triggers(band, x)) columns[count++] = (uint16_t)x;
    return count;
}
