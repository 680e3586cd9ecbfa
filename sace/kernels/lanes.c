/* Small sparse and dense operations on every lane. */

int vector_width(void) { return WIDTH; }

/* out = max |u| over the rows */
void largest(int64_t rows, const row *u, vec *out) {
    row best = {0};
    for (int64_t i = 0; i < rows; i++) UNROLLED(c, COUNT) best[c] = v_max_abs(best[c], u[i][c]);
    UNROLLED(c, COUNT) out[c] = best[c];
}

/* out = max |u| over the `count` numbers of one path. */
void largest_of_one(int64_t count, const double *u, double *out) {
    vec best = splat(0), all = best;
    int64_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH) best = v_max_abs(best, *(const vec *)(u + i));
    for (; i < count; i++) best = v_max_abs(best, splat(u[i]));
    UNROLLED(lane, WIDTH) all = v_max_abs(all, splat(best[lane]));
    *out = all[0];
}

/* total += part, and part = 0 */
void hand_over(int64_t rows, row *part, row *total) {
    for (int64_t i = 0; i < rows; i++) UNROLLED(c, COUNT) total[i][c] += part[i][c], part[i][c] = splat(0);
}

/* out = A u - minus, for A in compressed rows; `minus` may be null. */
void multiply(int64_t rows, const int32_t *start, const int32_t *column, const double *value,
              const row *u, row *out, const row *minus) {
    for (int64_t i = 0; i < rows; i++) {
        row sum = {0};
        for (int e = start[i]; e < start[i + 1]; e++)
            UNROLLED(c, COUNT) sum[c] += value[e] * u[column[e]][c];
        UNROLLED(c, COUNT) out[i][c] = minus ? sum[c] - minus[i][c] : sum[c];
    }
}

/* out += A u */
void multiply_add(int64_t rows, const int32_t *start, const int32_t *column, const double *value,
                  const row *restrict u, row *restrict out) {
    for (int64_t i = 0; i < rows; i++) {
        row sum;
        UNROLLED(c, COUNT) sum[c] = out[i][c];
        for (int e = start[i]; e < start[i + 1]; e++)
            UNROLLED(c, COUNT) sum[c] += value[e] * u[column[e]][c];
        UNROLLED(c, COUNT) out[i][c] = sum[c];
    }
}

/* out = a u + b v, where `out` may be either */
void combine(int64_t rows, double a, const row *u, double b, const row *v, row *out) {
    for (int64_t i = 0; i < rows; i++) UNROLLED(c, COUNT) out[i][c] = a * u[i][c] + b * v[i][c];
}

/* u[to[i]] = (or with `add`, +=) u[from[i]] */
void move_rows(int64_t count, const int32_t *from, const int32_t *to, int64_t add, row *u) {
    for (int64_t i = 0; i < count; i++)
        UNROLLED(c, COUNT) u[to[i]][c] = add ? u[to[i]][c] + u[from[i]][c] : u[from[i]][c];
}
