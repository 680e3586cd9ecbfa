/* Row target[p] of `out` becomes the average of a lattice's values over the window of point p.
 *
 * The window starts in the row first[p], has SPAN nodes along each axis, and a weight for each. */

INLINE void add_line(const row *nodes, const double *weight, double factor, vec *sum) {
    vec part[2][COUNT];
    UNROLLED(c, COUNT) part[0][c] = part[1][c] = splat(-0.0);
    UNROLLED(i, SPAN) UNROLLED(c, COUNT) part[i % 2][c] += weight[i] * nodes[i][c];
    UNROLLED(c, COUNT) sum[c] += factor * (part[0][c] + part[1][c]);
}

void average(int64_t points, int64_t line, int64_t plane, const int64_t *first, const int32_t *target,
             const double (*weight)[DIM][SPAN], const row *restrict lattice, int64_t stride, double *restrict out) {
    for (int64_t p = 0; p < points; p++) {
        vec sum[COUNT];
        UNROLLED(c, COUNT) sum[c] = splat(0);
        for (int k = 0; k < (DIM > 2 ? SPAN : 1); k++) for (int j = 0; j < (DIM > 1 ? SPAN : 1); j++) {
            const double factor = (DIM > 2 ? weight[p][DIM - 1][k] : 1) * (DIM > 1 ? weight[p][DIM > 1][j] : 1);
            add_line(lattice + first[p] + k * plane + j * line, weight[p][0], factor, sum);
        }
        UNROLLED(c, COUNT) ((vec *)(out + target[p] * stride))[c] = sum[c];
    }
}
