/* Vectors of paths. Arrays are laid out as [row][lane] with LANES paths side by side, so that a
 * row is COUNT registers of WIDTH doubles. No operation mixes lanes. */
#include <math.h>
#include <stdint.h>
#include <string.h>
/* Parsing all of immintrin.h takes most of a kernel's compile time. These releases of GCC, which
 * have been tried, let us include just the parts that we use. */
#if defined(__x86_64__) && !defined(__clang__) && __GNUC__ >= 12 && __GNUC__ <= 15
#define _IMMINTRIN_H_INCLUDED
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#ifdef __AVX512VL__
#include <avx512fintrin.h>
#include <avx512vlintrin.h>
#endif
#elif defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512VL__) && LANES % 8 == 0
#define WIDTH 8
#elif defined(__AVX2__) && LANES % 4 == 0
#define WIDTH 4
#elif LANES % 2 == 0
#define WIDTH 2
#else
#define WIDTH 1
#endif
#define COUNT (LANES / WIDTH)

/* The vectors of a row that a kernel works on at once: AVX-512 has 32 registers, the rest 16. */
#if WIDTH == 8 && COUNT <= 4
#define BLOCK COUNT
#elif COUNT % 2 == 0
#define BLOCK 2
#else
#define BLOCK 1
#endif

typedef double vec __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef vec row[COUNT];

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)") /* a count would take effect before inlining */
#else
#define UNROLL _Pragma("GCC unroll 64")
#endif
#define UNROLLED(i, n) UNROLL for (int i = 0; i < (n); i++)
#define SIGN_BIT 0x8000000000000000u

/* Asks for a row ahead of its use, and never faults. Scattered rows go to the second-level cache
 * only, because the first can wait for few of them at a time. */
#define PREFETCH(r, level) UNROLLED(i, (LANES + 7) / 8) __builtin_prefetch((double *)r + 8 * i, 0, level)
INLINE void prefetch(const row *r) { PREFETCH(r, 3); }
INLINE void prefetch_scattered(const row *r) { PREFETCH(r, 2); }

INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec blend(bits mask, vec a, vec b) { return (vec)((mask & (bits)a) | (~mask & (bits)b)); }
INLINE vec v_if_less(vec a, vec b, vec yes, vec no) { return blend((bits)(a < b), yes, no); }
INLINE vec v_abs(vec a) { return (vec)((bits)a & ~SIGN_BIT); }
/* Both pass a NaN on, as NumPy's do. */
INLINE vec v_min(vec a, vec b) { return blend((bits)(a < b) | (bits)(a != a), a, b); }
INLINE vec v_max(vec a, vec b) { return blend((bits)(a > b) | (bits)(a != a), a, b); }
/* max(size, |a|), NaN if either is one: magnitudes order like their bit patterns. */
INLINE vec v_max_abs(vec size, vec a) {
    return blend((bits)((bits)v_abs(a) > (bits)size), v_abs(a), size);
}
INLINE vec v_sign(vec a) {
    return v_if_less(a, splat(0), splat(-1), v_if_less(splat(0), a, splat(1), a));
}

#define LANE_BY_LANE(f) \
    INLINE vec v_##f(vec a) { UNROLLED(i, WIDTH) a[i] = f(a[i]); return a; }
#define LANE_BY_LANE_2(f) \
    INLINE vec v_##f(vec a, vec b) { UNROLLED(i, WIDTH) a[i] = f(a[i], b[i]); return a; }

/* glibc has vector versions of the elementary functions, named after the x86 vector ABI. */
#if defined(__x86_64__) && __GLIBC__ == 2 && __GLIBC_MINOR__ >= 35 && WIDTH >= 4
#if WIDTH == 8
#define LIBMVEC(f) _ZGVeN8v_##f
#else
#define LIBMVEC(f) _ZGVdN4v_##f
#endif
#define ELEMENTARY(f) \
    vec LIBMVEC(f)(vec) __attribute__((const)); \
    INLINE vec v_##f(vec a) { return LIBMVEC(f)(a); }
#else
#define ELEMENTARY LANE_BY_LANE
#endif

ELEMENTARY(sin) ELEMENTARY(cos) ELEMENTARY(tan) ELEMENTARY(asin) ELEMENTARY(acos) ELEMENTARY(atan)
ELEMENTARY(sinh) ELEMENTARY(cosh) ELEMENTARY(tanh) ELEMENTARY(exp) ELEMENTARY(log) ELEMENTARY(erf)
LANE_BY_LANE_2(pow) LANE_BY_LANE_2(atan2)

#if WIDTH == 8
INLINE vec v_sqrt(vec a) { return _mm512_sqrt_pd(a); }
#define AVX512(name) _mm512_##name
#elif WIDTH == 4
INLINE vec v_sqrt(vec a) { return _mm256_sqrt_pd(a); }
#ifdef __AVX512VL__
#define AVX512(name) _mm256_##name
#endif
#elif WIDTH == 2 && defined(__SSE2__)
INLINE vec v_sqrt(vec a) { return _mm_sqrt_pd(a); }
#else
LANE_BY_LANE(sqrt)
#endif

#ifdef AVX512
/* 1 / sqrt(a) for finite a > 0, from an estimate with 14 bits and a series in its defect. */
INLINE vec v_rsqrt(vec a) {
    vec y = AVX512(rsqrt14_pd)(a), defect = a * y * y - 1;
    return y * (1 + defect * (-0.5 + defect * (0.375 - 0.3125 * defect)));
}

INLINE int all_below(int n, const vec *x, double bound) {
    __mmask8 below = (1 << WIDTH) - 1;
    UNROLLED(i, n) below = AVX512(mask_cmp_pd_mask)(below, x[i], splat(bound), _CMP_LT_OQ);
    return below == (1 << WIDTH) - 1;
}
#else
INLINE vec v_rsqrt(vec a) { return 1 / v_sqrt(a); }

INLINE int all_below(int n, const vec *x, double bound) {
    bits below = ~(bits){0};
    UNROLLED(i, n) below &= (bits)(x[i] < bound);
#if WIDTH == 4
    return _mm256_movemask_pd((vec)below) == 15;
#else
    return below[0] & below[WIDTH - 1] & 1;
#endif
}
#endif

/* out = k / sqrt(1 + c x) for n vectors. `given` holds k, c, an end, a degree, and the coefficients
   of a series that holds for x < end. The degree is a number like the others, so that one kernel
   serves all. */
INLINE void taming(int n, const vec *x, const double *given, vec *out) {
    const double k = given[0], c = given[1], end = given[2], *coefficient = given + 4;
    const int degree = given[3];
    if (__builtin_expect(!degree, 0)) {
        UNROLLED(i, n) out[i] = k * v_rsqrt(1 + c * x[i]);
        return;
    }
    /* Horner's rule, from a degree of 2, 3, 4 or 6. Fixed places let the numbers stay in registers. */
#define FROM(j) UNROLLED(i, n) out[i] = coefficient[j] * x[i] + coefficient[j - 1]
#define DOWN_TO(j) UNROLLED(i, n) out[i] = out[i] * x[i] + coefficient[j]
    if (degree <= 2) {
        FROM(2);
    } else if (degree == 3) {
        FROM(3); DOWN_TO(1);
    } else if (degree == 4) {
        FROM(4); DOWN_TO(2); DOWN_TO(1);
    } else {
        FROM(6); DOWN_TO(4); DOWN_TO(3); DOWN_TO(2); DOWN_TO(1);
    }
    DOWN_TO(0);
#undef FROM
#undef DOWN_TO
    if (__builtin_expect(all_below(n, x, end), 1)) return;
    UNROLLED(i, n) out[i] = v_if_less(x[i], splat(end), out[i], k * v_rsqrt(1 + c * x[i]));
}
