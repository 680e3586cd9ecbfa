/* What is most often asked of a field u, in one pass: fetching u costs more than any of the sums.
 *
 *     square = u . A u, for A in compressed rows
 *     out[place[k]] = u . (column k of `weight`), for each of the FORMS
 *     size = max |u|, if SIZE is set */

#define AHEAD 12 /* rows */

void one_pass(int64_t rows, const int32_t *start, const int32_t *column, const double *value,
            const double *weight, const int32_t *place, const row *u, vec *square, row *out,
            vec *size) {
    row total = {0}, best = {0}, linear[FORMS + 1] = {0}; /* one spare, as C has no empty arrays */
    for (int64_t i = 0; i < rows; i++) {
        prefetch(u + i + AHEAD);
        row sum = {0};
        for (int e = start[i]; e < start[i + 1]; e++)
            UNROLLED(c, COUNT) sum[c] += value[e] * u[column[e]][c];
        UNROLLED(c, COUNT) total[c] += sum[c] * u[i][c];
        UNROLLED(k, FORMS) UNROLLED(c, COUNT) linear[k][c] += weight[i * FORMS + k] * u[i][c];
        if (SIZE) UNROLLED(c, COUNT) best[c] = v_max_abs(best[c], u[i][c]);
    }
    UNROLLED(c, COUNT) square[c] = total[c];
    UNROLLED(k, FORMS) UNROLLED(c, COUNT) out[place[k]][c] = linear[k][c];
    if (SIZE) UNROLLED(c, COUNT) size[c] = best[c];
}
