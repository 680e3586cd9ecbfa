/* Apply boundary data to a few rows, in every lane. */

/* out[target[i]] = (or with `add`, +=) row i of a sparse matrix times `data` */
void from_data(int64_t rows, const int32_t *start, const int32_t *column, const double *value,
               const int32_t *target, const double *data, int64_t add, row *out) {
    for (int64_t i = 0; i < rows; i++) {
        double sum = 0;
        for (int e = start[i]; e < start[i + 1]; e++) sum += value[e] * data[column[e]];
        UNROLLED(c, COUNT) out[target[i]][c] = add ? out[target[i]][c] + sum : splat(sum);
    }
}
