/* What the compiler and the processor offer beyond ISO C11. Extensions and intrinsics appear only
 * in this folder, and each has a plain twin that gives the same bits. Define AT_NO_GNU to build as
 * MSVC does, with any compiler. */
#ifndef AT_PLATFORM_COMPILER_H
#define AT_PLATFORM_COMPILER_H

#if defined(__GNUC__) && !defined(__TINYC__) && !defined(AT_NO_GNU)
#define AT_GNU
#endif

#if (defined(__x86_64__) && defined(__SSE2__)) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define AT_SSE2
#elif defined(AT_GNU) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#define AT_NEON
#endif

#ifdef AT_GNU
/* Built-ins, since a bare-metal compiler may come without the library's headers. */
#define AT_ALWAYS_INLINE static inline __attribute__((always_inline))
#define AT_UNLIKELY(condition) __builtin_expect(condition, 0)
#define AT_UNROLL _Pragma("GCC unroll 16")
#define AT_PREFETCH __builtin_prefetch
#define AT_MEMCPY __builtin_memcpy
#define AT_MEMSET __builtin_memset
#define AT_ABS __builtin_abs
#define AT_FABS __builtin_fabs
#define AT_FABSF __builtin_fabsf
/* These three are defined only where they are one instruction, and so call no library. */
#if defined(__x86_64__) || defined(__aarch64__) || (defined(__ARM_FP) && (__ARM_FP & 8))
#define AT_SQRT __builtin_sqrt
#endif
#if defined(__x86_64__) || defined(__ARM_FP)
#define AT_SQRTF __builtin_sqrtf
#endif
#if defined(__x86_64__) || defined(__aarch64__)
#define AT_TRAILING_ZEROS __builtin_ctzll
#endif

#else
#include <math.h>
#include <stdlib.h>
#include <string.h>
#define AT_ALWAYS_INLINE static inline
#define AT_UNLIKELY(condition) (condition)
#define AT_UNROLL
#define AT_PREFETCH(address) ((void)(address))
#define AT_MEMCPY memcpy
#define AT_MEMSET memset
#define AT_ABS abs
#define AT_FABS fabs
#define AT_FABSF fabsf
#define AT_SQRT sqrt
#define AT_SQRTF sqrtf
#endif

#endif
