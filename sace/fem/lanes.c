/* Small sparse and dense operations on every lane. */

int vector_width(void) { return WIDTH; }

/* out = max |u| over the rows, NaN if there is one. Magnitudes order like their bit patterns. */
void largest(int64_t rows, const row *u, vec *out) {
    row best = {0};
    for (int64_t i = 0; i < rows; i++) UNROLLED(c, COUNT) {
        vec size = v_abs(u[i][c]);
        best[c] = blend((bits)((bits)size > (bits)best[c]), size, best[c]);
    }
    UNROLLED(c, COUNT) out[c] = best[c];
}

/* total += part, and part = 0 */
void hand_over(int64_t rows, row *part, row *total) {
    for (int64_t i = 0; i < rows; i++) UNROLLED(c, COUNT) total[i][c] += part[i][c], part[i][c] = splat(0);
}

INLINE void row_times(const int32_t *start, const int32_t *column, const double *value,
                      const row *u, vec *sum) {
    UNROLLED(c, COUNT) sum[c] = splat(0);
    for (int k = start[0]; k < start[1]; k++) UNROLLED(c, COUNT) sum[c] += value[k] * u[column[k]][c];
}

/* out = A u - minus, for A in compressed rows; `minus` may be null. */
void multiply(int64_t rows, const int32_t *start, const int32_t *column, const double *value,
              const row *u, row *out, const row *minus) {
    for (int64_t i = 0; i < rows; i++) {
        row sum;
        row_times(start + i, column, value, u, sum);
        UNROLLED(c, COUNT) out[i][c] = minus ? sum[c] - minus[i][c] : sum[c];
    }
}

/* out = u . A u */
void quadratic(int64_t rows, const int32_t *start, const int32_t *column, const double *value,
               const row *u, vec *out) {
    row total = {0};
    for (int64_t i = 0; i < rows; i++) {
        row sum;
        row_times(start + i, column, value, u, sum);
        UNROLLED(c, COUNT) total[c] += sum[c] * u[i][c];
    }
    UNROLLED(c, COUNT) out[c] = total[c];
}
