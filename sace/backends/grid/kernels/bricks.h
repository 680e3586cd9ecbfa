/* The sweep over all bricks. Whoever includes it then defines what a brick gives to its corners. */

#define CORNERS (1 << DIM)

typedef struct Inputs Inputs;
INLINE void brick(const Grid *g, const Inputs *in, const int64_t *position, const int64_t *node, vec *sum);

/* Makes `out` the sum of what the bricks give to each node, or with ADDS adds that. With TOTALS,
 * `out` has instead the sum over each line of bricks, of what they give to their corner 0.
 *
 * A line of bricks first fills the `buffer`, with a row for each corner. Only the call's own lines
 * are written, so threads never meet, and each takes the bricks just before its lines again. */
INLINE void sweep(const Grid *g, int64_t first, int64_t last, const Inputs *in, double *restrict buffer,
                  double *restrict out) {
    const int64_t bricks = g->cells[0], length = bricks + 1, side = g->cells[1] + 1;
    const int64_t reach = TOTALS ? 0 : (DIM > 1) + (DIM > 2) * side;
    for (int64_t line = first > reach ? first - reach : 0; line < last; line++) {
        const int64_t y = line % side, z = line / side;
        if ((DIM > 1 && y == g->cells[1]) || (DIM > 2 && z == g->cells[2])) continue;
        EACH_VECTOR(x, 0, bricks) {
            const int64_t position[3] = {x, y, z};
            int64_t node[CORNERS];
            vec sum[CORNERS];
            UNROLLED(c, CORNERS) node[c] = (line + (c >> 1 & 1) + (c >> 2) * side) * length + x + (c & 1);
            UNROLLED(c, CORNERS) sum[c] = splat(0);
            brick(g, in, position, node, sum);
            UNROLLED(c, TOTALS ? 1 : CORNERS) store(buffer + c * length + x + (c & 1), sum[c]);
        }
        if (TOTALS) {
            out[line] = dot(bricks, buffer, 0);
            continue;
        }
        for (int c = 0; c < CORNERS; c += 2) {
            const int64_t up_y = c >> 1 & 1, up_z = c >> 2, target = line + up_y + up_z * side;
            if (target < first || target >= last) continue;
            const double *low = buffer + c * length, *high = low + length;
            double *to = out + target * length;
            const int is_new = !ADDS && (up_y || !y) && (up_z || !z);
            int64_t x = 0;
            for (; x + WIDTH <= length; x += WIDTH)
                store(to + x, fetch(low + x) + fetch(high + x) + (is_new ? splat(0) : fetch(to + x)));
            for (; x < length; x++) to[x] = low[x] + high[x] + (is_new ? 0 : to[x]);
        }
    }
}
