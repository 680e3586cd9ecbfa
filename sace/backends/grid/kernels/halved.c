/* The passes before and after a real FFT of n points that make it a sine or cosine transform on n cells.
 * halved.py derives them. Sines have the places 1 to n - 1, which are stored from 0.
 *
 * Arrays are indexed by [outer][place][inner], and a vector holds neighbours in `inner`. */

typedef struct {
    int64_t outer, place, inner;
} Three;

#define FIRST (!COSINES)
#define START(array, strides) ((array) + o * (strides)->outer + i * (strides)->inner)

INLINE vec reversed(const double *last) {
    const vec forwards = fetch(last - WIDTH + 1);
    vec backwards;
    UNROLLED(lane, WIDTH) backwards[lane] = forwards[WIDTH - 1 - lane];
    return backwards;
}

/* `table` has three rows of n: the weights of f[j] and of f[n - j] in y[j], and of f[j] in `odd`, which
 * is the cosines' coefficient 1. The two ends of f count `ends` times. */
void fold(const Three *size, const Three *from, const Three *to, const double *table, double ends,
          const double *source, double *restrict target, double *restrict odd) {
    const int64_t n = size->place, in = from->place, out = to->place;
    const double *own = table, *other = table + n, *cosine = table + 2 * n;
    for (int64_t o = 0; o < size->outer; o++) EACH_VECTOR(i, 0, size->inner) {
        const double *f = START(source, from) - FIRST * in;
        double *y = START(target, to);
        vec sum = COSINES ? ends * own[0] * (fetch(f) - fetch(f + n * in)) : splat(0);
        store(y, COSINES ? ends * own[0] * (fetch(f) + fetch(f + n * in)) : splat(0));
        for (int64_t j = 1; j < n; j++) {
            store(y + j * out, own[j] * fetch(f + j * in) + other[j] * fetch(f + (n - j) * in));
            sum += cosine[j] * fetch(f + j * in);
        }
        if (COSINES) store(odd + o * size->inner + i, sum);
    }
}

/* `fold`, where it is the places that are neighbours. */
void fold_along_x(const Three *size, const Three *from, const Three *to, const double *table, double ends,
                  const double *source, double *restrict target, double *restrict odd) {
    const int64_t n = size->place;
    const double *own = table, *other = table + n, *cosine = table + 2 * n;
    for (int64_t o = 0; o < size->outer; o++) for (int64_t i = 0; i < size->inner; i++) {
        const double *f = START(source, from) - FIRST;
        double *y = START(target, to);
        y[0] = COSINES ? ends * own[0] * (f[0] + f[n]) : 0;
        EACH_VECTOR(j, 1, n) store(y + j, fetch(own + j) * fetch(f + j) + fetch(other + j) * reversed(f + n - j));
        if (COSINES) odd[o * size->inner + i] = ends * own[0] * (f[0] - f[n]) + dot(n - 1, cosine + 1, f + 1);
    }
}

INLINE vec every_other(const double *at) {
    vec found;
    UNROLLED(lane, WIDTH) found[lane] = at[2 * lane];
    return found;
}

/* From the FFT of y, for a `type` that is read by `get` and `pick` and written by `put`. */
#define UNFOLD(type, get, pick, put) { \
    const int64_t n = size->place, in = from->place, out = to->place; \
    const double *Y = START(spectrum, from); \
    double *F = START(target, to) - FIRST * out; \
    type sum = COSINES ? get(odd + o * size->inner + i) : pick(Y) / 2; \
    put(F + out, sum); \
    int64_t k = 1; \
    for (; 2 * k < n - FIRST; k++) { \
        const type real = pick(Y + k * in), imaginary = pick(Y + k * in + 1); \
        sum += COSINES ? -imaginary : real; \
        put(F + 2 * k * out, COSINES ? real : -imaginary), put(F + (2 * k + 1) * out, sum); \
    } \
    if (2 * k == n - FIRST) put(F + 2 * k * out, COSINES ? pick(Y + k * in) : -pick(Y + k * in + 1)); \
    if (COSINES) put(F, ends * pick(Y)), put(F + n * out, ends * get(F + n * out)); \
}

/* The two ends of the result are multiplied by `ends`. */
void unfold(const Three *size, const Three *from, const Three *to, double ends, const double *restrict spectrum,
            const double *restrict odd, double *restrict target) {
    for (int64_t o = 0; o < size->outer; o++) EACH_VECTOR(i, 0, size->inner) UNFOLD(vec, fetch, every_other, store)
}

INLINE void store_one(double *at, double value) { *at = value; }

void unfold_along_x(const Three *size, const Three *from, const Three *to, double ends,
                    const double *restrict spectrum, const double *restrict odd, double *restrict target) {
    for (int64_t o = 0; o < size->outer; o++)
        for (int64_t i = 0; i < size->inner; i++) UNFOLD(double, *, *, store_one)
}
