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
#define PASTED(n) sines_##n
#define SINES(n) PASTED(n)

INLINE void sines_2(vec *a) { (void)a; }
HALVING(4, 2) HALVING(8, 4) HALVING(16, 8) HALVING(32, 16) HALVING(64, 32)

/* Transforms lines of rows that lie STRIDE apart, from first[line] on. `out` may be `in`. */
void transform(int64_t lines, const int32_t *first, const row *in, row *out) {
    for (int64_t line = 0; line < lines; line++)
        for (int c = 0; c < COUNT; c++) {
            const vec *source = in[first[line]] + c;
            vec *target = out[first[line]] + c, a[CELLS];
            INSIDE(k, CELLS) a[k] = source[(k - 1) * STRIDE * COUNT];
            SINES(CELLS)(a);
            INSIDE(j, CELLS) target[(j - 1) * STRIDE * COUNT] = a[j];
        }
}
