/* Standard normals from the counter-based generator Philox-4x32-10 and the Box-Muller transform.
 * The counter is (pair of modes, step, sample, stream), and the key is the seed. */

#define LOW 0xFFFFFFFFu
#define ROUNDS 10
#define CHUNK 16 /* pairs of modes whose words are generated together */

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

/* Each step is taken on a whole block of vectors before the next, which hides its latency. */
#define EACH(c) UNROLLED(c, BLOCK)

/* Two 64-bit words for each counter. */
INLINE void philox(bits x[BLOCK][4], const bits key[ROUNDS][2], bits *first, bits *second) {
    UNROLLED(round, ROUNDS) EACH(c) {
        bits p = widening_product(x[c][0], 0xD2511F53), q = widening_product(x[c][2], 0xCD9E8D57);
        x[c][0] = (q >> 32) ^ x[c][1] ^ key[round][0];
        x[c][2] = (p >> 32) ^ x[c][3] ^ key[round][1];
        x[c][1] = q;
        x[c][3] = p;
    }
    EACH(c) first[c] = x[c][1] << 32 | (x[c][0] & LOW), second[c] = x[c][3] << 32 | (x[c][2] & LOW);
}

#define ONE 0x3FF0000000000000u

/* The uniform number is (k + 1/2) / 2^52 for the top 52 bits k. This is 1 + k / 2^52. */
INLINE vec above_one(bits word) { return (vec)(word >> 12 | ONE); }

/* A polynomial in x^2. Those below are Chebyshev interpolants, with errors under 5e-17. */
INLINE void even_polynomial(int n, const double *coefficient, const vec *x, vec *sum) {
    EACH(c) sum[c] = splat(coefficient[n - 1]);
    UNROLLED(i, n - 1) EACH(c) sum[c] = sum[c] * (x[c] * x[c]) + coefficient[n - 2 - i];
}

/* sqrt(-log u). With u = 2^k m and m near 1, log m = 2 atanh s for s = (m - 1) / (m + 1). */
INLINE void radius(const bits *word, vec *r) {
    static const double minus_2_atanh[] = {
        -2.0, -0.6666666666666765, -0.3999999999930234, -0.2857142876064168,
        -0.22222197056726048, -0.18183631680229329, -0.1531252814836419, -0.14809710360655276};
    const uint64_t root_half = 0x3FE6A09E667F3BCDu;
    vec k[BLOCK], s[BLOCK];
    EACH(c) {
        bits shifted = (bits)(above_one(word[c]) - (1 - 0x1p-53)) + (ONE - root_half);
        vec m = (vec)((shifted & 0x000FFFFFFFFFFFFFu) + root_half);
        k[c] = (vec)(shifted >> 52 | 0x4330000000000000u) - (0x1p52 + 1023);
        s[c] = (m - 1) / (m + 1);
    }
    even_polynomial(8, minus_2_atanh, s, r);
    EACH(c) r[c] = v_sqrt(s[c] * r[c] - k[c] * 0.6931471805599453);
}

/* sqrt(2) (cos, sin) of a uniform angle in the first quadrant, with signs from the lowest bits. */
INLINE void direction(const bits *word, vec *x, vec *y) {
    static const double sine[] = {
        1.5707963267948966, -0.6459640975062443, 0.07969262624604301, -0.004681754132340976,
        1.604411507421909e-4, -3.59864335298231e-6, 5.633933781537854e-8};
    static const double cosine[] = {
        1.0, -1.2337005501361513, 0.25366950789986475, -0.02086348073494657,
        9.19259950041661e-4, -2.520013526428479e-5, 4.6552961874867623e-7};
    vec t[BLOCK], odd[BLOCK], even[BLOCK];
    EACH(c) t[c] = above_one(word[c]) - 1.5; /* quarter turns from the diagonal, to rounding */
    even_polynomial(7, sine, t, odd), even_polynomial(7, cosine, t, even);
    EACH(c) {
        x[c] = (vec)((bits)(even[c] - t[c] * odd[c]) ^ word[c] << 63);
        y[c] = (vec)((bits)(even[c] + t[c] * odd[c]) ^ (word[c] << 62 & SIGN_BIT));
    }
}

typedef struct { uint64_t seed, stream, sample, step, along_steps; } Position;

/* out[target] += scale * normal, for both modes of every pair, at `at`.
 * Lanes are consecutive samples, or consecutive steps of one sample. */
void add_normals(int64_t pairs, const uint32_t *restrict pair, const int32_t (*restrict target)[2],
                 const double (*restrict scale)[2], const Position *at, row *out) {
    bits sample[COUNT], step[COUNT], key[ROUNDS][2], zero = {0}, stream = zero + at->stream;
    UNROLLED(c, COUNT) UNROLLED(i, WIDTH) {
        sample[c][i] = at->sample + (at->along_steps ? 0 : c * WIDTH + i);
        step[c][i] = at->step + (at->along_steps ? c * WIDTH + i : 0);
    }
    UNROLLED(round, ROUNDS) {
        key[round][0] = zero + (at->seed + round * 0x9E3779B9u);
        key[round][1] = zero + ((at->seed >> 32) + round * 0xBB67AE85u);
    }

    for (int64_t p0 = 0; p0 < pairs; p0 += CHUNK) {
        const int64_t end = p0 + CHUNK < pairs ? p0 + CHUNK : pairs;
        bits first[CHUNK][COUNT], second[CHUNK][COUNT];
        for (int64_t p = p0; p < end; p++)
            for (int c0 = 0; c0 < COUNT; c0 += BLOCK) {
                bits counter[BLOCK][4];
                EACH(c) {
                    counter[c][0] = zero + pair[p], counter[c][1] = step[c0 + c];
                    counter[c][2] = sample[c0 + c], counter[c][3] = stream;
                }
                philox(counter, key, first[p - p0] + c0, second[p - p0] + c0);
            }
        for (int64_t p = p0; p < end; p++)
            for (int c0 = 0; c0 < COUNT; c0 += BLOCK) {
                vec r[BLOCK], x[BLOCK], y[BLOCK];
                radius(first[p - p0] + c0, r), direction(second[p - p0] + c0, x, y);
                vec *a = out[target[p][0]] + c0, *b = out[target[p][1]] + c0;
                EACH(c) a[c] += scale[p][0] * r[c] * x[c], b[c] += scale[p][1] * r[c] * y[c];
            }
    }
}
