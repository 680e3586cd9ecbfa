/* The time step's right-hand side for every lane: b_i = sum over quadrature points of
 * weight * integrand(u, dW, given) * phi_i, with the generated integrand. */

/* The integrand's other inputs: TABLES values that all lanes share at a point, GLOBALS terms that
 * all points share in a lane, and SLOPES derivatives of u. */
typedef struct {
    int64_t stride;
    const double *table; /* [TABLES][stride] */
    const row *global;
} Given;
#define GIVEN (TABLES + GLOBALS + SLOPES + 1) /* one spare, as C has no empty arrays */
#define LOOK_UP(given, i, g, point, c) { \
    UNROLLED(k, TABLES) given[k][i] = splat(g.table[k * g.stride + (point)]); \
    UNROLLED(k, GLOBALS) given[TABLES + k][i] = g.global[k][c]; }

/* In 2D each edge is one quadrature point, shared by its two triangles. The integrand then takes
 * the sums of u and dW at the two ends, and `weight` includes the 1/2 of the basis functions. */

#define AHEAD 12 /* rows */

#if defined(GRID_EDGES)

/* The nodes on the rectangle's sides that are not fixed, each with all its edges. */
typedef struct {
    int64_t rows;
    const int32_t *row, *start, *other;
    const double *weight;
} Sides;

#if FREE_SIDES
static void load_sides(Sides sides, int64_t point, const double *number, Given g, const row *u,
                     const row *dW, row *restrict b) {
    for (int64_t r = 0; r < sides.rows; r++) {
        const int64_t i = sides.row[r];
        row sum = {0};
        for (int e = sides.start[r]; e < sides.start[r + 1]; e++) {
            const int64_t j = sides.other[e];
            row at, noise, value, given[GIVEN];
            UNROLLED(c, COUNT) at[c] = u[i][c] + u[j][c], noise[c] = dW[i][c] + dW[j][c];
            UNROLLED(c, COUNT) LOOK_UP(given, c, g, point + e, c)
            side_integrand(number, at, noise, given, value);
            UNROLLED(c, COUNT) sum[c] += sides.weight[e] * value[c];
        }
        UNROLLED(c, COUNT) b[r][c] = sum[c];
    }
}
#endif

/* A rectangle's mesh, square by square: the three edges that meet at the upper right corner. That
 * completes the lower left one, whose u is no longer needed: b takes its place. Until then a node's
 * sum waits in `line`, or in registers for the two right corners. That serves the inner nodes. The
 * sums of the free side nodes are taken before, and wait behind `line`. Fixed nodes are only read. */
void load(int64_t lines, int64_t columns, const int32_t *restrict node, double weight,
          const Sides *sides, const double *numbers, const Given *known, row *restrict u,
          const row *restrict dW, row *restrict line) {
    const Given g = *known;
    enum { TOP, SIDE, DIAGONAL };
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
#if FREE_SIDES
    load_sides(*sides, 3 * (lines - 1) * (columns - 1), number, g, u, dW, line + columns);
#endif
    for (int64_t y = 1; y < lines; y++) {
        const int32_t *upper = node + y * columns, *lower = upper - columns;
        row above = {0}, below = {0};
        for (int64_t x = 1; x < columns; x++) {
            const int64_t i = upper[x], j[3] = {upper[x - 1], lower[x], lower[x - 1]};
            vec *done = x > 1 && y > 1 ? u[j[DIAGONAL]] : line[0]; /* a side node's sum is thrown away */
            prefetch(u + i + AHEAD), prefetch(dW + i + AHEAD);
            UNROLLED(c, COUNT) {
                vec at[3], noise[3], value[3], given[GIVEN][3];
                UNROLLED(e, 3) LOOK_UP(given, e, g, 3 * ((y - 1) * (columns - 1) + x - 1) + e, c)
                UNROLLED(e, 3) at[e] = u[i][c] + u[j[e]][c], noise[e] = dW[i][c] + dW[j[e]][c];
                integrand(number, at, noise, given, value);
                done[c] = weight * (line[x][c] + below[c] + value[DIAGONAL]);
                line[x][c] = above[c] + value[TOP];
                above[c] = value[TOP] + value[SIDE] + value[DIAGONAL], below[c] = value[SIDE];
            }
        }
    }
#if FREE_SIDES
    for (int64_t r = 0; r < sides->rows; r++) UNROLLED(c, COUNT) u[sides->row[r]][c] = line[columns + r][c];
#endif
}

#elif defined(EDGES)

/* A node lists its edges to earlier nodes, so its own turn is the first that writes to it. */
void load(int64_t rows, const int32_t *start, const int32_t *other, const double *restrict weight,
          const double *numbers, const Given *known, const row *u, const row *dW, row *b) {
    const Given g = *known;
    /* The registers go to a copy of the numbers. With `restrict` they would go to row i. */
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    for (int64_t i = 0; i < rows; i++) {
        prefetch(u + i + AHEAD), prefetch(dW + i + AHEAD), prefetch(b + i + AHEAD);
        row sum = {0};
        for (int e = start[i]; e < start[i + 1]; e++) {
            const int64_t j = other[e];
            row at, noise, value, given[GIVEN];
            UNROLLED(c, COUNT) LOOK_UP(given, c, g, e, c)
            UNROLLED(c, COUNT) at[c] = u[i][c] + u[j][c], noise[c] = dW[i][c] + dW[j][c];
            integrand(number, at, noise, given, value);
            UNROLLED(c, COUNT) sum[c] += weight[e] * value[c], b[j][c] += weight[e] * value[c];
        }
        UNROLLED(c, COUNT) b[i][c] = sum[c];
    }
}

#elif defined(AT_NODES)

void load(int64_t rows, const double *restrict weight, const double *numbers, const Given *known,
          const row *u, const row *dW, row *b) {
    const Given g = *known;
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    for (int64_t i = 0; i < rows; i++) {
        row value, given[GIVEN];
        UNROLLED(c, COUNT) LOOK_UP(given, c, g, i, c)
        integrand(number, u[i], dW[i], given, value);
        UNROLLED(c, COUNT) b[i][c] = weight[i] * value[c];
    }
}

#else

/* A cell, for the vector `c` of the lanes. */
typedef struct {
    int64_t first_point;
    int c;
    vec u[NODES], dW[NODES], slope[SLOPES + 1];
} Cell;

#define LOOK_UP_IN(cell, given, i, g, q) { \
    LOOK_UP(given, i, g, cell->first_point + q, cell->c) \
    UNROLLED(d, SLOPES) given[TABLES + GLOBALS + d][i] = cell->slope[d]; }

#if CORNER_POINTS
/* The rule has a point towards or opposite each corner, where that corner's basis function is NEAR
 * and the others are FAR. So a plain sum does most of the work, both to the points and back from them. */
INLINE void integrate(const double *number, Given g, const Cell *cell, vec *sum) {
    const double NEAR = BASIS[0][0], FAR = BASIS[0][1];
    const vec *u = cell->u, *dW = cell->dW;
    vec given[GIVEN][NODES];
    UNROLLED(q, NODES) LOOK_UP_IN(cell, given, q, g, q)
    vec all_u = u[0], all_dW = dW[0], all = splat(0), at[NODES], noise[NODES];
    UNROLLED(i, NODES - 1) all_u += u[i + 1], all_dW += dW[i + 1];
    all_u *= FAR, all_dW *= FAR;
    UNROLLED(i, NODES) at[i] = (NEAR - FAR) * u[i] + all_u, noise[i] = (NEAR - FAR) * dW[i] + all_dW;
    integrand(number, at, noise, given, sum);
    UNROLLED(i, NODES) all += sum[i];
    UNROLLED(i, NODES) sum[i] = WEIGHT[0] * (NEAR - FAR) * sum[i] + WEIGHT[0] * FAR * all;
}
#else
INLINE void integrate(const double *number, Given g, const Cell *cell, vec *sum) {
    const vec *u = cell->u, *dW = cell->dW;
    UNROLLED(i, NODES) sum[i] = splat(0);
    _Pragma("GCC unroll 4") for (int q = 0; q < POINTS; q++) {
        vec u_q = BASIS[q][0] * u[0], dW_q = BASIS[q][0] * dW[0], value, given[GIVEN][1];
        LOOK_UP_IN(cell, given, 0, g, q)
        UNROLLED(i, NODES - 1) u_q += BASIS[q][i + 1] * u[i + 1], dW_q += BASIS[q][i + 1] * dW[i + 1];
        integrand(number, &u_q, &dW_q, given, &value);
        UNROLLED(i, NODES) sum[i] += WEIGHT[q] * BASIS[q][i] * value;
    }
}
#endif

/* gradient[cell][d][i] is the derivative along axis d of the basis function of corner i + 1. */
void load(int64_t rows, int64_t cells, const int32_t (*nodes)[NODES], const double *restrict weight,
          const double (*gradient)[SPACE_DIM][NODES - 1], const double *numbers, const Given *known,
          const row *restrict u, const row *restrict dW, row *restrict b) {
    const Given g = *known;
    double number[NUMBERS];
    memcpy(number, numbers, sizeof number);
    memset(b, 0, rows * sizeof(row));
    for (int64_t n = 0; n < cells; n++) {
        const int32_t *node = nodes[n];
        for (int c = 0; c < COUNT; c++) {
            Cell cell = {.first_point = n * POINTS, .c = c};
            vec sum[NODES];
            UNROLLED(i, NODES) cell.u[i] = u[node[i]][c], cell.dW[i] = dW[node[i]][c];
            UNROLLED(d, SLOPES) UNROLLED(i, NODES - 1)
                cell.slope[d] += gradient[n][d][i] * (cell.u[i + 1] - cell.u[0]);
            integrate(number, g, &cell, sum);
            UNROLLED(i, NODES) b[node[i]][c] += weight[n] * sum[i];
        }
    }
}
#endif
