/* The step's right side for every lane: b_i = sum over quadrature points of
 * weight * integrand(u, dW) * phi_i, with the generated integrand(number, u, dW). */

#ifdef EDGE_MIDPOINTS

/* Each edge is one quadrature point, shared by its two triangles. The integrand takes the sums of
 * u and dW at the two ends, and `weight` includes the 1/2 of the basis functions; EQUAL_WEIGHTS are
 * part of the integrand. A node lists its edges to earlier nodes, so its own turn is the first that
 * writes to it. */
void load(int64_t rows, const int32_t *start, const int32_t *other, const double *restrict weight,
          const double *numbers, const row *u, const row *dW, row *b) {
    /* The registers go to a copy of the numbers. With `restrict` they would go to row i. */
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    for (int64_t i = 0; i < rows; i++) {
        prefetch(u + i + 12), prefetch(dW + i + 12), prefetch(b + i + 12);
        row sum = {0};
        for (int e = start[i]; e < start[i + 1]; e++) {
            const int64_t j = other[e];
            const double w = EQUAL_WEIGHTS ? 1 : weight[e];
            row at, values; /* in stages, which keeps the vectors' long chains side by side */
            UNROLLED(c, COUNT) at[c] = u[i][c] + u[j][c];
            UNROLLED(c, COUNT) values[c] = w * integrand(number, at[c], dW[i][c] + dW[j][c]);
            UNROLLED(c, COUNT) sum[c] += values[c], b[j][c] += values[c];
        }
        UNROLLED(c, COUNT) b[i][c] = sum[c];
    }
}

#else

#ifdef CORNER_POINTS
/* The rule has a point towards each corner, where that corner's basis function is NEAR and the
 * others are FAR. So a plain sum does most of the work, both to the points and back from them. */
INLINE void integrate(const double *number, const vec *u, const vec *dW, vec *sum) {
    const double NEAR = BASIS[0][0], FAR = BASIS[0][1];
    vec all_u = u[0], all_dW = dW[0], all = splat(0);
    UNROLLED(i, NODES - 1) all_u += u[i + 1], all_dW += dW[i + 1];
    all_u *= FAR, all_dW *= FAR;
    UNROLLED(i, NODES) {
        sum[i] = integrand(number, (NEAR - FAR) * u[i] + all_u, (NEAR - FAR) * dW[i] + all_dW);
        all += sum[i];
    }
    UNROLLED(i, NODES) sum[i] = WEIGHT[0] * (NEAR - FAR) * sum[i] + WEIGHT[0] * FAR * all;
}
#else
INLINE void integrate(const double *number, const vec *u, const vec *dW, vec *sum) {
    UNROLLED(i, NODES) sum[i] = splat(0);
    _Pragma("GCC unroll 4") for (int q = 0; q < POINTS; q++) {
        vec u_q = BASIS[q][0] * u[0], dW_q = BASIS[q][0] * dW[0];
        UNROLLED(i, NODES - 1) u_q += BASIS[q][i + 1] * u[i + 1], dW_q += BASIS[q][i + 1] * dW[i + 1];
        vec value = integrand(number, u_q, dW_q);
        UNROLLED(i, NODES) sum[i] += WEIGHT[q] * BASIS[q][i] * value;
    }
}
#endif

void load(int64_t rows, int64_t cells, const int32_t (*nodes)[NODES], const double *restrict weight,
          const double *numbers, const row *restrict u, const row *restrict dW, row *restrict b) {
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    memset(b, 0, rows * sizeof(row));
    for (int64_t cell = 0; cell < cells; cell++) {
        const int32_t *node = nodes[cell];
        for (int c = 0; c < COUNT; c++) {
            vec corner_u[NODES], corner_dW[NODES], sum[NODES];
            UNROLLED(i, NODES) corner_u[i] = u[node[i]][c], corner_dW[i] = dW[node[i]][c];
            integrate(number, corner_u, corner_dW, sum);
            UNROLLED(i, NODES) b[node[i]][c] += weight[cell] * sum[i];
        }
    }
}

#endif
