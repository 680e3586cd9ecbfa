/* The normals of a list of modes, by the generator of normals.h. */

/* out[target] += scale * normal, for both modes of every pair, at `at`. */
void add_normals(int64_t pairs, const uint32_t *pair, const int32_t (*target)[2],
                 const double (*scale)[2], const Position *at, row *out) {
    const uint64_t seed = at->seed;
    bits stream[COUNT], sample[COUNT], step[COUNT], zero = {0};
    UNROLLED(c, COUNT) UNROLLED(i, WIDTH) {
        const Place place = place_of(at, c * WIDTH + i);
        stream[c][i] = place.stream, sample[c][i] = place.sample, step[c][i] = place.step;
    }

    /* Short loops, one for each stage, keep several vectors in flight. */
    for (int64_t p0 = 0; p0 < pairs; p0 += CHUNK) {
        int n = pairs - p0 < CHUNK ? pairs - p0 : CHUNK;
        bits first[CHUNK][COUNT], second[CHUNK][COUNT];
        row radius[CHUNK];
        for (int p = 0; p < n; p++)
            for (int c0 = 0; c0 < COUNT; c0 += BLOCK) {
                bits counter[BLOCK][4];
                UNROLLED(c, BLOCK) {
                    counter[c][0] = zero + pair[p0 + p], counter[c][1] = step[c0 + c];
                    counter[c][2] = sample[c0 + c], counter[c][3] = stream[c0 + c];
                }
                philox(BLOCK, counter, seed, first[p] + c0, second[p] + c0);
            }
        for (int p = 0; p < n; p++) UNROLLED(c, COUNT) radius[p][c] = minus_log(uniform(first[p][c]));
        for (int p = 0; p < n; p++) {
            vec *a = out[target[p0 + p][0]], *b = out[target[p0 + p][1]];
            UNROLLED(c, COUNT) {
                vec x, y, r = v_sqrt(radius[p][c]);
                direction(second[p][c], &x, &y);
                a[c] += scale[p0 + p][0] * r * x;
                b[c] += scale[p0 + p][1] * r * y;
            }
        }
    }
}

/* add_normals for one sample, whose lanes are pairs. Without tables, the modes are all of the first
 * `rows`, each with its own row and the one scale. */
void add_to_one(int64_t pairs, const uint32_t *pair, const int32_t (*target)[2],
                const double (*scale)[2], const Position *at, int64_t rows, double *out) {
    enum { N = 4 };
    for (int64_t p0 = 0; p0 < pairs; p0 += N * WIDTH) {
        const int n = pairs - p0 < N * WIDTH ? pairs - p0 : N * WIDTH;
        union { bits vectors[N]; uint64_t numbers[N * WIDTH]; } own = {0};
        union { vec vectors[N]; double numbers[N * WIDTH]; } normal[2];
        for (int p = 0; p < n; p++) own.numbers[p] = pair ? pair[p0 + p] : p0 + p;
        normals_of(N, own.vectors, at, normal[0].vectors, normal[1].vectors);
        for (int p = 0; p < n; p++) UNROLLED(m, 2) {
            const int64_t i = pair ? target[p0 + p][m] : 2 * (p0 + p) + m;
            if (i < rows) out[i] += scale[pair ? p0 + p : 0][m] * normal[m].numbers[p];
        }
    }
}
