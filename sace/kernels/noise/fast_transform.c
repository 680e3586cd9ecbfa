/* a[j] <- sum over k of a[k] sin(pi j k / n), for 0 < j, k < n = CELLS, a power of two.
 *
 * The even modes are such a sum of half the length. So are the odd ones, once multiplied by
 * 2 cos t, as 2 cos t sin kt = sin (k - 1)t + sin (k + 1)t. Dividing by it again costs a digit or
 * two at n = 64, and the unrolled code grows with n, so longer lines are left to the dense transform. */

#define INSIDE(k, n) UNROLL for (int k = 1; k < (n); k++)
#define HALVING(n, half) \
    INLINE void sines_##n(vec *a) { \
        vec even[half], odd[half], middle = a[1]; \
        INSIDE(m, half) { \
            even[m] = a[2 * m], odd[m] = a[2 * m - 1] + a[2 * m + 1]; \
            middle += m % 2 ? -a[2 * m + 1] : a[2 * m + 1]; \
        } \
        sines_##half(even), sines_##half(odd); \
        INSIDE(j, half) { \
            vec symmetric = 0.5 / cos(M_PI * j / n) * odd[j]; \
            a[j] = symmetric + even[j], a[n - j] = symmetric - even[j]; \
        } \
        a[half] = middle; \
    }
/* The same halving for cosines, with 0 <= j, k <= n, by 2 cos t cos kt = cos (k - 1)t + cos (k + 1)t. */
#define COSINE_HALVING(n, half) \
    INLINE void cosines_##n(vec *a) { \
        vec even[half + 1], odd[half + 1]; \
        even[0] = a[0], even[half] = a[n], odd[0] = a[1], odd[half] = a[n - 1]; \
        INSIDE(m, half) even[m] = a[2 * m], odd[m] = a[2 * m - 1] + a[2 * m + 1]; \
        cosines_##half(even), cosines_##half(odd); \
        UNROLLED(j, half) { \
            vec antisymmetric = 0.5 / cos(M_PI * j / n) * odd[j]; \
            a[j] = even[j] + antisymmetric, a[n - j] = even[j] - antisymmetric; \
        } \
        a[half] = even[half]; \
    }

/* A Fourier series, with its cosine k at a[k] and its sine k at a[n - k], is two of half the length. */
#define FOURIER(n, half) \
    INLINE void fourier_##n(vec *a) { \
        vec odd[half]; \
        INSIDE(k, half) odd[k] = a[n - k]; \
        cosines_##half(a), sines_##half(odd); \
        INSIDE(j, half) a[n - j] = a[j] - odd[j], a[j] += odd[j]; \
        a[n] = a[0]; \
    }

INLINE void sines_2(vec *a) { (void)a; }
INLINE void cosines_2(vec *a) {
    vec ends = a[0] + a[2], middle = a[0] - a[2];
    a[0] = ends + a[1], a[2] = ends - a[1], a[1] = middle;
}
#define ALL(n, half) HALVING(n, half) COSINE_HALVING(n, half) FOURIER(n, half)
ALL(4, 2) ALL(8, 4) ALL(16, 8) ALL(32, 16) ALL(64, 32)

#define PASTED(kind, n) kind##_##n
#define NAMED(kind, n) PASTED(kind, n)
#define POINTS (CELLS + 1 - 2 * FIRST) /* of a line, from the node FIRST on: sines skip the ends */

/* One line of rows that lie `stride` apart. `out` may be `in`. */
INLINE void transform_line(const row *in, row *out, int64_t stride) {
    for (int c = 0; c < COUNT; c++) {
        vec a[CELLS + 1];
        UNROLLED(k, POINTS - 1) a[FIRST + k] = in[k * stride][c];
        a[FIRST + POINTS - 1] = in[(POINTS - 1) * stride][c]; /* UNROLLED takes 64 at most */
        NAMED(KIND, CELLS)(a);
        UNROLLED(j, POINTS - 1) out[j * stride][c] = a[FIRST + j];
        out[(POINTS - 1) * stride][c] = a[FIRST + POINTS - 1];
    }
}

/* Transforms the lines of rows place[line], which with a STRIDE lie evenly. */
void transform(int64_t lines, const int32_t (*place)[STRIDE ? 1 : POINTS], const row *in, row *out) {
    for (int64_t line = 0; line < lines; line++) {
#if STRIDE
        transform_line(in + place[line][0], out + place[line][0], STRIDE);
#else
        row gathered[POINTS]; /* rows a power of two apart would push each other out of the cache */
        for (int k = 0; k < POINTS; k++) UNROLLED(c, COUNT) gathered[k][c] = in[place[line][k]][c];
        transform_line(gathered, gathered, 1);
        for (int k = 0; k < POINTS; k++) UNROLLED(c, COUNT) out[place[line][k]][c] = gathered[k][c];
#endif
    }
}
