/* A box of DIM axes. A field has a number for each node, line after line, and a vector holds
 * neighbours on a line. Each call takes the lines from `first` to before `last`. */

typedef struct {
    int64_t cells[3]; /* 0 along the axes that it lacks */
    double origin[3], h[3];
} Grid;

/* For every vector of the positions from `low` to before `high`. The last one may overlap the one
 * before, so the body must give the same if it is run twice. */
#define EACH_VECTOR(x, low, high) \
    for (int64_t next = low, x; x = next < (high) - WIDTH ? next : (high) - WIDTH, next < (high); next += WIDTH)

INLINE vec fetch(const double *at) { return *(const vec *)at; }
INLINE void store(double *at, vec value) { *(vec *)at = value; }

INLINE vec lane_numbers(void) {
    vec numbers;
    UNROLLED(i, WIDTH) numbers[i] = i;
    return numbers;
}

/* 0 at the low end, 1 inside and 2 at the high end */
INLINE int class_along(int64_t position, int64_t cells) { return (position > 0) + (position > 0 && position == cells); }

/* The class of the line's first node, as in grid/nodes.py. */
INLINE int class_of_line(const Grid *g, int64_t y, int64_t z) {
    return 3 * class_along(y, g->cells[1]) + 9 * class_along(z, g->cells[2]);
}

INLINE double dot(int64_t n, const double *a, const double *b) {
    vec sum = splat(0);
    double total = 0;
    int64_t i = 0;
    for (; i + WIDTH <= n; i += WIDTH) sum += b ? fetch(a + i) * fetch(b + i) : fetch(a + i);
    for (; i < n; i++) total += b ? a[i] * b[i] : a[i];
    UNROLLED(lane, WIDTH) total += sum[lane];
    return total;
}
