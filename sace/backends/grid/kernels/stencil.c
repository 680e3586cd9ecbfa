/* out = A u, where the row of a node has weight[class][s] for its neighbour STEP[s] away.
 *
 * With EDGES, A also has scale edge[a][i] (e_i - e_j)(e_i - e_j)^T for each node i and the next, j, along
 * each axis a. With SQUARES, `out` has instead the sum of u_i (A u)_i over each line. */

typedef struct {
    double weight[STEPS];
    int64_t step[STEPS], down[DIM], up[DIM]; /* 0 in place of a neighbour outside the box */
} Row;

INLINE Row row_at(const Grid *g, const double (*weight)[STEPS], int64_t x, int64_t y, int64_t z) {
    const int64_t position[3] = {x, y, z};
    Row r = {0};
    int64_t stride = 1;
    UNROLLED(a, DIM) {
        r.down[a] = position[a] > 0 ? -stride : 0, r.up[a] = position[a] < g->cells[a] ? stride : 0;
        UNROLLED(s, STEPS) r.step[s] += STEP[s][a] < 0 ? r.down[a] : STEP[s][a] > 0 ? r.up[a] : 0;
        stride *= g->cells[a] + 1;
    }
    memcpy(r.weight, weight[class_of_line(g, y, z) + class_along(x, g->cells[0])], sizeof r.weight);
    return r;
}

/* For a vector of nodes, or in every lane for the `one` node. */
INLINE vec product(const Row *r, const double *u, const double *edge, double scale, int64_t size, int one) {
#define AT(pointer) (one ? splat(*(pointer)) : fetch(pointer))
    vec sum[2] = {splat(-0.0), splat(-0.0)};
    if (EDGES) UNROLLED(a, DIM) {
        sum[0] += AT(edge + a * size) * (AT(u) - AT(u + r->up[a]));
        sum[1] += AT(edge + a * size + r->down[a]) * (AT(u) - AT(u + r->down[a]));
    }
    if (EDGES) sum[0] *= scale, sum[1] *= scale;
    UNROLLED(s, STEPS) sum[s % 2] += r->weight[s] * AT(u + r->step[s]);
    return sum[0] + sum[1];
}

void multiply(const Grid *grid, int64_t first, int64_t last, const double (*weight)[STEPS],
              const double *edges, double scale, const double *restrict u,
              double *restrict buffer, double *restrict out) {
    const Grid g = *grid;
    const int64_t n = g.cells[0], side = g.cells[1] + 1, size = (n + 1) * side * (g.cells[2] + 1);
    Row low, inside, high;
    for (int64_t line = first, known = -1; line < last; line++) {
        const int64_t y = line % side, z = line / side, start = line * (n + 1);
        if (known != class_of_line(&g, y, z)) {
            known = class_of_line(&g, y, z);
            low = row_at(&g, weight, 0, y, z), high = row_at(&g, weight, n, y, z);
            inside = row_at(&g, weight, 1, y, z);
        }
        const double *from = u + start, *edge = EDGES ? edges + start : from;
        double *to = SQUARES ? buffer : out + start;
        to[0] = product(&low, from, edge, scale, size, 1)[0];
        EACH_VECTOR(x, 1, n) store(to + x, product(&inside, from + x, edge + x, scale, size, 0));
        to[n] = product(&high, from + n, edge + n, scale, size, 1)[0];
        if (SQUARES) out[line] = dot(n + 1, from, to);
    }
}
