/* Four floats at once, in SSE2, NEON or plain registers. Each lane does the same operations in the
 * same order on all of them, so the results agree bit for bit. */
#ifndef AT_PLATFORM_LANES_H
#define AT_PLATFORM_LANES_H

#include <stdint.h>

#include "platform/compiler.h"
#include "spots/scan.h"

#define AT_LANES 4

#ifdef AT_GNU
#if defined(AT_SSE2)
#define AT_SSE2_LANES
#include <emmintrin.h>
#elif defined(AT_NEON) && defined(__aarch64__)
#define AT_NEON_LANES
#include <arm_neon.h>
#endif

typedef float at_lanes __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t at_lane_flags __attribute__((vector_size(16)));
typedef int32_t at_four_bytes __attribute__((aligned(1), may_alias));
#define AT_LANE(v, i) ((v)[i])

static inline at_lanes at_lanes_of(float a, float b, float c, float d)
{
    return (at_lanes){a, b, c, d};
}
static inline at_lanes at_lanes_load(const float *at) { return *(const at_lanes *)at; }
static inline void at_lanes_store(float *at, at_lanes v) { *(at_lanes *)at = v; }
static inline at_lanes at_lanes_add(at_lanes a, at_lanes b) { return a + b; }
static inline at_lanes at_lanes_sub(at_lanes a, at_lanes b) { return a - b; }
static inline at_lanes at_lanes_mul(at_lanes a, at_lanes b) { return a * b; }

/* The lanes of v in which a > b, and zero in the others. */
static inline at_lanes at_lanes_where_above(at_lanes v, at_lanes a, at_lanes b)
{
    return (at_lanes)((at_lane_flags)v & (a > b));
}

#else
typedef struct {
    float lane[AT_LANES];
} at_lanes;
#define AT_LANE(v, i) ((v).lane[i])

static inline at_lanes at_lanes_of(float a, float b, float c, float d)
{
    return (at_lanes){{a, b, c, d}};
}
static inline at_lanes at_lanes_load(const float *at)
{
    return at_lanes_of(at[0], at[1], at[2], at[3]);
}
static inline void at_lanes_store(float *at, at_lanes v) { AT_MEMCPY(at, v.lane, sizeof v.lane); }
static inline at_lanes at_lanes_add(at_lanes a, at_lanes b)
{
    for (int i = 0; i < AT_LANES; i++) a.lane[i] += b.lane[i];
    return a;
}
static inline at_lanes at_lanes_sub(at_lanes a, at_lanes b)
{
    for (int i = 0; i < AT_LANES; i++) a.lane[i] -= b.lane[i];
    return a;
}
static inline at_lanes at_lanes_mul(at_lanes a, at_lanes b)
{
    for (int i = 0; i < AT_LANES; i++) a.lane[i] *= b.lane[i];
    return a;
}
static inline at_lanes at_lanes_where_above(at_lanes v, at_lanes a, at_lanes b)
{
    for (int i = 0; i < AT_LANES; i++) v.lane[i] = a.lane[i] > b.lane[i] ? v.lane[i] : 0.0f;
    return v;
}
#endif

static inline at_lanes at_lanes_all(float x) { return at_lanes_of(x, x, x, x); }
static inline at_lanes at_lanes_scale(at_lanes v, float x)
{
    return at_lanes_mul(v, at_lanes_all(x));
}
static inline at_lanes at_lanes_shift(at_lanes v, float x)
{
    return at_lanes_add(v, at_lanes_all(x));
}
static inline at_lanes at_lanes_from(float first)
{
    return at_lanes_shift(at_lanes_of(0, 1, 2, 3), first);
}

static inline void at_lanes_add_product(at_lanes *sum, at_lanes a, at_lanes b)
{
    *sum = at_lanes_add(*sum, at_lanes_mul(a, b));
}

static inline float at_lanes_sum(at_lanes v)
{
    return (AT_LANE(v, 0) + AT_LANE(v, 2)) + (AT_LANE(v, 1) + AT_LANE(v, 3));
}

/* Lanes i and i + 1 of a and of b, interleaved. */
static inline at_lanes at_lanes_zip(at_lanes a, at_lanes b, int i)
{
    return at_lanes_of(AT_LANE(a, i), AT_LANE(b, i), AT_LANE(a, i + 1), AT_LANE(b, i + 1));
}

/* Writes the sum of each of four vectors. */
static inline void at_lanes_sums(at_lanes a, at_lanes b, at_lanes c, at_lanes d, float *sums)
{
    const at_lanes ab = at_lanes_add(at_lanes_zip(a, b, 0), at_lanes_zip(a, b, 2));
    const at_lanes cd = at_lanes_add(at_lanes_zip(c, d, 0), at_lanes_zip(c, d, 2));
    const at_lanes low =
        at_lanes_of(AT_LANE(ab, 0), AT_LANE(ab, 1), AT_LANE(cd, 0), AT_LANE(cd, 1));
    const at_lanes high =
        at_lanes_of(AT_LANE(ab, 2), AT_LANE(ab, 3), AT_LANE(cd, 2), AT_LANE(cd, 3));
    at_lanes_store(sums, at_lanes_add(low, high));
}

/* Four pixels in a row. */
static inline at_lanes at_lanes_read(const uint8_t *pixels, int32_t depth)
{
#if defined(AT_SSE2_LANES)
    const __m128i zero = _mm_setzero_si128();
    const __m128i words =
        depth == 1 ? _mm_unpacklo_epi8(_mm_cvtsi32_si128(*(const at_four_bytes *)pixels), zero)
                   : _mm_loadl_epi64((const void *)pixels);
    return _mm_cvtepi32_ps(_mm_unpacklo_epi16(words, zero));
#elif defined(AT_NEON_LANES)
    const uint16x4_t words =
        depth == 1 ? vget_low_u16(
                         vmovl_u8(vreinterpret_u8_s32(vdup_n_s32(*(const at_four_bytes *)pixels))))
                   : vreinterpret_u16_u8(vld1_u8(pixels));
    return (at_lanes)vcvtq_f32_u32(vmovl_u16(words));
#else
    return at_lanes_of((float)at_read(pixels, depth), (float)at_read(pixels + depth, depth),
                       (float)at_read(pixels + 2 * depth, depth),
                       (float)at_read(pixels + 3 * depth, depth));
#endif
}

#endif
