/* Solve a tridiagonal system along the planes, for every number in a plane. sweeps.py derives it.
 *
 * With COMPLEX, neighbouring lanes are real and imaginary parts. A coefficient is then two vectors:
 * its real part twice, and its imaginary part with the signs (-, +). */

enum { RATIO, GAIN, LAST_GAIN, MIXING, COEFFICIENTS = MIXING + 4 };
#define STRIP (512 / WIDTH) /* vectors: a page of each plane, all of which should stay in the cache */

typedef vec Coefficient[1 + COMPLEX];

INLINE vec swapped(vec a) {
    vec b;
    UNROLLED(i, WIDTH) b[i] = a[i ^ (WIDTH > 1)];
    return b;
}

INLINE vec times(const vec *c, vec a) { return COMPLEX ? c[0] * a + c[COMPLEX] * swapped(a) : c[0] * a; }
INLINE vec conjugate_times(const vec *c, vec a) { return COMPLEX ? c[0] * a - c[COMPLEX] * swapped(a) : c[0] * a; }

/* For the vectors from `first` to before `last`. Beyond `depth` planes no end feels b. x may be b. */
void solve(int64_t planes, int64_t vectors, int64_t depth, const Coefficient *coefficients,
           int64_t first, int64_t last, const vec *b, vec *x) {
    for (int64_t start = first; start < last; start += STRIP) {
        const int64_t n = last - start < STRIP ? last - start : STRIP;
#define EACH(v) for (int64_t v = 0; v < n; v++)
#define OF(name) (coefficients + (name) * vectors + start)
#define PLANE(array, j) (array + (j) * vectors + start)
        const Coefficient *ratio = OF(RATIO), *gain = OF(GAIN);
        vec low[STRIP], high[STRIP];
        EACH(v) low[v] = high[v] = splat(0);
        for (int64_t j = depth - 1; j >= 0; j--) EACH(v) {
            low[v] = PLANE(b, j)[v] + conjugate_times(ratio[v], low[v]);
            high[v] = PLANE(b, planes - 1 - j)[v] + times(ratio[v], high[v]);
        }
        EACH(v) {
            PLANE(x, 0)[v] = PLANE(b, 0)[v] + times(OF(MIXING)[v], low[v]) + times(OF(MIXING + 1)[v], high[v]);
            high[v] = times(OF(MIXING + 2)[v], low[v]) + times(OF(MIXING + 3)[v], high[v]);
        }
        for (int64_t j = 1; j < planes; j++)
            EACH(v) PLANE(x, j)[v] = PLANE(b, j)[v] + times(ratio[v], PLANE(x, j - 1)[v]);
        EACH(v) PLANE(x, planes - 1)[v] = OF(LAST_GAIN)[v][0] * (PLANE(x, planes - 1)[v] + high[v]);
        for (int64_t j = planes - 2; j >= 0; j--)
            EACH(v) PLANE(x, j)[v] = gain[v][0] * PLANE(x, j)[v] + conjugate_times(ratio[v], PLANE(x, j + 1)[v]);
    }
}
