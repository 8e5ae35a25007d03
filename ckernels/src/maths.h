/* The little of libm that the kernels need, since they are freestanding. */
#ifndef AT_MATHS_H
#define AT_MATHS_H

#include <stdbool.h>
#include <stdint.h>

#include "platform/compiler.h"

#define AT_PI 3.14159265358979323846
#define AT_LN2 0.69314718055994530942

typedef union {
    double value;
    uint64_t bits;
} at_double_bits;

static inline double at_min(double a, double b) { return a < b ? a : b; }
static inline double at_max(double a, double b) { return a > b ? a : b; }
static inline double at_abs(double x) { return AT_FABS(x); }
static inline bool at_is_finite(double x) { return x - x == 0.0; }

/* For x >= 0. */
static inline double at_sqrt(double x)
{
#ifdef AT_SQRT
    return AT_SQRT(x);
#else
    if (x <= 0.0) return 0.0;
    at_double_bits root = {x};
    root.bits = (root.bits >> 1) + (UINT64_C(1023) << 51); /* halves the exponent */
    for (int i = 0; i < 5; i++) root.value = 0.5 * (root.value + x / root.value);
    return root.value;
#endif
}

/* For x > 0; good to 2e-6, which is plenty for weighing odds. */
static inline double at_log(double x)
{
    at_double_bits mantissa = {x};
    const int exponent = (int)(mantissa.bits >> 52) - 1023;
    mantissa.bits = (mantissa.bits & ((UINT64_C(1) << 52) - 1)) | (UINT64_C(1023) << 52);
    const double t = (mantissa.value - 1.0) / (mantissa.value + 1.0), t2 = t * t;
    const double series = 1.0 + t2 * (1.0 / 3 + t2 * (1.0 / 5 + t2 * (1.0 / 7 + t2 * (1.0 / 9))));
    return exponent * AT_LN2 + 2.0 * t * series;
}

/* Good to 1e-15. */
static inline double at_atan2(double y, double x)
{
    const double root3 = 1.7320508075688772, large = at_max(at_abs(x), at_abs(y));
    if (large == 0.0) return 0.0;
    double t = at_min(at_abs(x), at_abs(y)) / large, angle = 0.0, series = 0.0;
    if (t > 2.0 - root3) {
        t = (t * root3 - 1.0) / (t + root3);
        angle = AT_PI / 6;
    }
    for (int odd = 23; odd > 0; odd -= 2) series = 1.0 / odd - t * t * series;
    angle += t * series;
    if (at_abs(y) > at_abs(x)) angle = AT_PI / 2 - angle;
    if (x < 0.0) angle = AT_PI - angle;
    return y < 0.0 ? -angle : angle;
}

typedef struct {
    double cos, sin;
} at_turn;

/* For |angle| < 1e6. */
static inline at_turn at_cos_sin(double angle)
{
    const double x = angle - 2 * AT_PI * (int32_t)(angle / (2 * AT_PI) + (angle < 0 ? -0.5 : 0.5));
    at_turn turn = {1.0, 1.0};
    for (int even = 30; even > 0; even -= 2) {
        turn.cos = 1.0 - turn.cos * x * x / (even * (even - 1));
        turn.sin = 1.0 - turn.sin * x * x / (even * (even + 1));
    }
    turn.sin *= x;
    return turn;
}

static inline uint64_t at_bit(int index) { return UINT64_C(1) << index; }

static inline int at_count_bits(uint64_t mask)
{
    mask -= (mask >> 1) & UINT64_C(0x5555555555555555);
    mask = (mask & UINT64_C(0x3333333333333333)) + ((mask >> 2) & UINT64_C(0x3333333333333333));
    mask = (mask + (mask >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    return (int)((mask * UINT64_C(0x0101010101010101)) >> 56);
}

/* For mask != 0. */
static inline int at_lowest_bit(uint64_t mask)
{
#ifdef AT_TRAILING_ZEROS
    return AT_TRAILING_ZEROS(mask);
#else
    return at_count_bits(~mask & (mask - 1));
#endif
}

#endif
