/* Adds the load vector of white noise: brick k has the normals from k NORMALS on, and ROOT takes them to
 * its corners. */

struct Inputs {
    Position at;
    double scale;
};

INLINE void brick(const Grid *g, const Inputs *in, const int64_t *position, const int64_t *node, vec *sum) {
    enum { PAIRS = NORMALS / 2, AT_ONCE = DIM == 1 ? 1 : 3 };
    const uint64_t number = position[0] + g->cells[0] * (position[1] + g->cells[1] * position[2]);
    bits first;
    UNROLLED(i, WIDTH) first[i] = (number + i) * PAIRS;
    for (int p = 0; p < PAIRS; p += AT_ONCE) {
        bits pair[AT_ONCE];
        vec normal[2][AT_ONCE];
        UNROLLED(i, AT_ONCE) pair[i] = first + (uint64_t)(p + i);
        normals_of(AT_ONCE, pair, &in->at, normal[0], normal[1]);
        UNROLLED(i, AT_ONCE) UNROLLED(m, 2) UNROLLED(c, CORNERS) sum[c] += ROOT[2 * (p + i) + m][c] * normal[m][i];
    }
    UNROLLED(c, CORNERS) sum[c] *= in->scale;
}

void add_loads(const Grid *grid, int64_t first, int64_t last, const Position *at, double scale,
               double *restrict buffer, double *restrict out) {
    const Grid g = *grid;
    const Inputs in = {*at, scale};
    sweep(&g, first, last, &in, buffer, out);
}
