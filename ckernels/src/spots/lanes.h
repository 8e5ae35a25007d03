/* Four floats at once. The compiler maps them to SSE2, NEON or plain registers; each lane does the
 * same operations in the same order on all of them, so the results agree bit for bit. */
#ifndef AT_SPOTS_LANES_H
#define AT_SPOTS_LANES_H

#include <stdbool.h>
#include <stdint.h>

#include "spots/scan.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#define AT_NEON_LANES
#include <arm_neon.h>
#endif

#define AT_LANES 4

typedef float at_lanes __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t at_lane_flags __attribute__((vector_size(16)));

static inline at_lanes at_lanes_from(float first) { return (at_lanes){0, 1, 2, 3} + first; }
static inline at_lanes at_lanes_load(const float *at) { return *(const at_lanes *)at; }
static inline void at_lanes_store(float *at, at_lanes v) { *(at_lanes *)at = v; }
static inline float at_lanes_sum(at_lanes v) { return (v[0] + v[2]) + (v[1] + v[3]); }

/* The sum of each of four vectors. */
static inline at_lanes at_lanes_sums(at_lanes a, at_lanes b, at_lanes c, at_lanes d)
{
    const at_lanes ab = (at_lanes){a[0], b[0], a[1], b[1]} + (at_lanes){a[2], b[2], a[3], b[3]};
    const at_lanes cd = (at_lanes){c[0], d[0], c[1], d[1]} + (at_lanes){c[2], d[2], c[3], d[3]};
    return (at_lanes){ab[0], ab[1], cd[0], cd[1]} + (at_lanes){ab[2], ab[3], cd[2], cd[3]};
}

static inline at_lanes at_lanes_positive(at_lanes v)
{
    return (at_lanes)((at_lane_flags)v & (v > 0.0f));
}

static inline bool at_lanes_any(at_lane_flags flags)
{
#if defined(__SSE2__)
    return _mm_movemask_ps((__m128)flags) != 0;
#elif defined(AT_NEON_LANES)
    return vmaxvq_u32((uint32x4_t)flags) != 0;
#else
    return (flags[0] | flags[1] | flags[2] | flags[3]) != 0;
#endif
}

/* Four pixels in a row. */
static inline at_lanes at_lanes_read(const uint8_t *pixels, int32_t depth)
{
#if defined(__SSE2__) || defined(AT_NEON_LANES)
    typedef int32_t four_bytes __attribute__((aligned(1), may_alias));
#endif
#if defined(__SSE2__)
    const __m128i zero = _mm_setzero_si128();
    const __m128i words =
        depth == 1 ? _mm_unpacklo_epi8(_mm_cvtsi32_si128(*(const four_bytes *)pixels), zero)
                   : _mm_loadl_epi64((const void *)pixels);
    return _mm_cvtepi32_ps(_mm_unpacklo_epi16(words, zero));
#elif defined(AT_NEON_LANES)
    const uint16x4_t words =
        depth == 1
            ? vget_low_u16(vmovl_u8(vreinterpret_u8_s32(vdup_n_s32(*(const four_bytes *)pixels))))
            : vreinterpret_u16_u8(vld1_u8(pixels));
    return (at_lanes)vcvtq_f32_u32(vmovl_u16(words));
#else
    return (at_lanes){(float)at_read(pixels, depth), (float)at_read(pixels + depth, depth),
                      (float)at_read(pixels + 2 * depth, depth),
                      (float)at_read(pixels + 3 * depth, depth)};
#endif
}

#endif
