/* The step's right side for every lane: b_i = sum over quadrature points of
 * weight * integrand(u, dW) * phi_i, with the generated integrand. */

/* In 2D each edge is one quadrature point, shared by its two triangles. The integrand then takes
 * the sums of u and dW at the two ends, and `weight` includes the 1/2 of the basis functions. */

#define AHEAD 12 /* rows */

#if defined(GRID_EDGES)

/* A rectangle's mesh, square by square: the three edges that meet at the upper right corner. That
 * completes the lower left one, whose u is no longer needed: b takes its place. Until then a node's
 * sum waits in `line`, or in registers for the two right corners. The unknowns must be just the
 * inner nodes, as `Unknowns.box` vouches: the others are read, and never written. */
void load(int64_t lines, int64_t columns, const int32_t *restrict node, double weight,
          const double *numbers, row *restrict u, const row *restrict dW, row *restrict line) {
    enum { TOP, SIDE, DIAGONAL };
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    for (int64_t y = 1; y < lines; y++) {
        const int32_t *upper = node + y * columns, *lower = upper - columns;
        row above = {0}, below = {0};
        for (int64_t x = 1; x < columns; x++) {
            const int64_t i = upper[x], j[3] = {upper[x - 1], lower[x], lower[x - 1]};
            vec *done = x > 1 && y > 1 ? u[j[DIAGONAL]] : line[0]; /* a wall's sum is thrown away */
            prefetch(u + i + AHEAD), prefetch(dW + i + AHEAD);
            UNROLLED(c, COUNT) {
                vec at[3], noise[3], value[3];
                UNROLLED(e, 3) at[e] = u[i][c] + u[j[e]][c], noise[e] = dW[i][c] + dW[j[e]][c];
                integrand(number, at, noise, value);
                done[c] = weight * (line[x][c] + below[c] + value[DIAGONAL]);
                line[x][c] = above[c] + value[TOP];
                above[c] = value[TOP] + value[SIDE] + value[DIAGONAL], below[c] = value[SIDE];
            }
        }
    }
}

#elif defined(EDGES)

/* A node lists its edges to earlier nodes, so its own turn is the first that writes to it. */
void load(int64_t rows, const int32_t *start, const int32_t *other, const double *restrict weight,
          const double *numbers, const row *u, const row *dW, row *b) {
    /* The registers go to a copy of the numbers. With `restrict` they would go to row i. */
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    for (int64_t i = 0; i < rows; i++) {
        prefetch(u + i + AHEAD), prefetch(dW + i + AHEAD), prefetch(b + i + AHEAD);
        row sum = {0};
        for (int e = start[i]; e < start[i + 1]; e++) {
            const int64_t j = other[e];
            row at, noise, value;
            UNROLLED(c, COUNT) at[c] = u[i][c] + u[j][c], noise[c] = dW[i][c] + dW[j][c];
            integrand(number, at, noise, value);
            UNROLLED(c, COUNT) sum[c] += weight[e] * value[c], b[j][c] += weight[e] * value[c];
        }
        UNROLLED(c, COUNT) b[i][c] = sum[c];
    }
}

#else

#if CORNER_POINTS
/* The rule has a point towards each corner, where that corner's basis function is NEAR and the
 * others are FAR. So a plain sum does most of the work, both to the points and back from them. */
INLINE void integrate(const double *number, const vec *u, const vec *dW, vec *sum) {
    const double NEAR = BASIS[0][0], FAR = BASIS[0][1];
    vec all_u = u[0], all_dW = dW[0], all = splat(0), at[NODES], noise[NODES];
    UNROLLED(i, NODES - 1) all_u += u[i + 1], all_dW += dW[i + 1];
    all_u *= FAR, all_dW *= FAR;
    UNROLLED(i, NODES) at[i] = (NEAR - FAR) * u[i] + all_u, noise[i] = (NEAR - FAR) * dW[i] + all_dW;
    integrand(number, at, noise, sum);
    UNROLLED(i, NODES) all += sum[i];
    UNROLLED(i, NODES) sum[i] = WEIGHT[0] * (NEAR - FAR) * sum[i] + WEIGHT[0] * FAR * all;
}
#else
INLINE void integrate(const double *number, const vec *u, const vec *dW, vec *sum) {
    UNROLLED(i, NODES) sum[i] = splat(0);
    _Pragma("GCC unroll 4") for (int q = 0; q < POINTS; q++) {
        vec u_q = BASIS[q][0] * u[0], dW_q = BASIS[q][0] * dW[0], value;
        UNROLLED(i, NODES - 1) u_q += BASIS[q][i + 1] * u[i + 1], dW_q += BASIS[q][i + 1] * dW[i + 1];
        integrand(number, &u_q, &dW_q, &value);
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
