/* Standard normals from the counter-based generator Philox-4x32-10 and the Box-Muller transform.
 * The counter is (pair of modes, step, sample, stream), and the key is the seed. */

#define LOW 0xFFFFFFFFu
#define CHUNK 16 /* pairs of modes that pass through the stages together */

/* The 64-bit product of the low halves. High halves may hold rubbish throughout. */
INLINE bits widening_product(bits a, uint64_t b) {
#if WIDTH == 8
    return (bits)_mm512_mul_epu32((__m512i)a, _mm512_set1_epi64(b));
#elif WIDTH == 4
    return (bits)_mm256_mul_epu32((__m256i)a, _mm256_set1_epi64x(b));
#elif WIDTH == 2 && defined(__SSE2__)
    return (bits)_mm_mul_epu32((__m128i)a, _mm_set1_epi64x(b));
#else
    return (a & LOW) * b;
#endif
}

/* Two 64-bit words for each of `n` counters, whose rounds are interleaved to hide their latency. */
INLINE void philox(int n, bits x[][4], uint64_t seed, bits *first, bits *second) {
    uint32_t key0 = seed, key1 = seed >> 32;
    UNROLLED(round, 10) {
        UNROLLED(i, n) {
            bits p = widening_product(x[i][0], 0xD2511F53), q = widening_product(x[i][2], 0xCD9E8D57);
            x[i][0] = (q >> 32) ^ x[i][1] ^ (uint64_t)key0;
            x[i][2] = (p >> 32) ^ x[i][3] ^ (uint64_t)key1;
            x[i][1] = q;
            x[i][3] = p;
        }
        key0 += 0x9E3779B9;
        key1 += 0xBB67AE85;
    }
    UNROLLED(i, n) {
        first[i] = x[i][1] << 32 | (x[i][0] & LOW);
        second[i] = x[i][3] << 32 | (x[i][2] & LOW);
    }
}

#define ONE 0x3FF0000000000000u

/* (k + 1/2) / 2^52 for the top 52 bits k: never 0 or 1. */
INLINE vec uniform(bits word) { return (vec)(word >> 12 | ONE) - (1 - 0x1p-53); }

INLINE vec horner(vec x, int n, const double *coefficient) {
    vec sum = splat(coefficient[n - 1]);
    UNROLLED(i, n - 1) sum = sum * x + coefficient[n - 2 - i];
    return sum;
}

/* With u = 2^k m and m near 1, log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vec minus_log(vec u) {
    static const double atanh_series[] = {-2., -2. / 3, -2. / 5, -2. / 7, -2. / 9, -2. / 11,
                                          -2. / 13, -2. / 15, -2. / 17, -2. / 19};
    const uint64_t root_half = 0x3FE6A09E667F3BCDu;
    bits shifted = (bits)u + (ONE - root_half);
    vec k = (vec)(shifted >> 52 | 0x4330000000000000u) - (0x1p52 + 1023);
    vec m = (vec)((shifted & 0x000FFFFFFFFFFFFFu) + root_half);
    vec s = (m - 1) / (m + 1);
    return s * horner(s * s, 10, atanh_series) - k * 0.6931471805599453;
}

/* sqrt(2) (cos, sin) of a uniform angle in the first quadrant, with signs from the lowest bits. */
INLINE void direction(bits word, vec *x, vec *y) {
    static const double sine[] = {1, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800,
                                  1. / 6227020800, -1. / 1307674368000};
    static const double cosine[] = {1, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800,
                                    1. / 479001600, -1. / 87178291200, 1. / 20922789888000};
    vec angle = (uniform(word) - 0.5) * 1.5707963267948966; /* measured from the diagonal */
    vec s = angle * horner(angle * angle, 8, sine), c = horner(angle * angle, 9, cosine);
    *x = (vec)((bits)(c - s) ^ word << 63);
    *y = (vec)((bits)(c + s) ^ (word << 62 & SIGN_BIT));
}

typedef struct { uint64_t stream, sample, step; } Place;
typedef struct { uint64_t seed, stream, sample, step, along_steps; const Place *own; } Position;

/* Lanes are consecutive samples, or consecutive steps of one sample, unless each has its own place. */
INLINE Place place_of(const Position *at, int lane) {
    if (at->own) return at->own[lane];
    const int later = at->along_steps ? lane : 0;
    return (Place){at->stream, at->sample + (lane - later), at->step + later};
}

/* The two normals of each of `n` vectors of pairs, for one sample. */
INLINE void normals_of(int n, const bits *pair, const Position *at, vec *even, vec *odd) {
    bits counter[n][4], first[n], second[n], zero = {0};
    const Place place = place_of(at, 0);
    UNROLLED(i, n) {
        counter[i][0] = pair[i], counter[i][1] = zero + place.step;
        counter[i][2] = zero + place.sample, counter[i][3] = zero + place.stream;
    }
    philox(n, counter, at->seed, first, second);
    UNROLLED(i, n) {
        const vec radius = v_sqrt(minus_log(uniform(first[i])));
        direction(second[i], even + i, odd + i);
        even[i] *= radius, odd[i] *= radius;
    }
}
