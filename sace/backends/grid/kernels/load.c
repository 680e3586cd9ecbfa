/* b_i = the integral of the generated integrand against phi_i, by a rule of POINTS in each brick.
 *
 * At point p, the basis function of corner c is SHAPE[p][c], and TEST[p][c] is that with its weight.
 * The integrand is given the point's place, GLOBALS terms, FIELDS P1 functions and SLOPES of u. */

struct Inputs {
    double number[NUMBERS], known[1 + GLOBALS]; /* the time, and then the global terms */
    const double *u, *dW, *field[FIELDS + 1];
};
enum { GLOBAL = DIM, FIELD = GLOBAL + GLOBALS, SLOPE = FIELD + FIELDS, GIVEN = SLOPE + SLOPES };

INLINE Inputs gathered(const double *numbers, const double *known, const double *u, const double *dW,
                       const double *const *fields) {
    Inputs in = {.u = u, .dW = dW};
    memcpy(in.number, numbers, sizeof in.number);
    memcpy(in.known, known, sizeof in.known);
    UNROLLED(k, FIELDS) in.field[k] = fields[k];
    return in;
}

INLINE vec place(const Grid *g, int axis, double position) {
    return g->origin[axis] + g->h[axis] * (axis ? splat(position) : position + lane_numbers());
}

#if POINTS

/* Where the points' loop is unrolled, the tables are constants, and their zeros cost nothing. */
#define COUNTS(entry) (!UNROLLS || (entry) != 0)

INLINE vec interpolated(const double *values, const int64_t *node, int p) {
    vec sum = splat(-0.0); /* which the compiler may drop from a sum, unlike +0 */
    UNROLLED(c, CORNERS) if (COUNTS(SHAPE[p][c])) sum += SHAPE[p][c] * fetch(values + node[c]);
    return sum;
}

INLINE void add_points(const Grid *g, const Inputs *in, const int64_t *position, const int64_t *node,
                       int first, vec *sum) {
    vec u[AT_ONCE], dW[AT_ONCE], given[GIVEN][AT_ONCE], value[AT_ONCE];
    UNROLLED(i, AT_ONCE) {
        const int p = first + i;
        u[i] = interpolated(in->u, node, p), dW[i] = interpolated(in->dW, node, p);
        UNROLLED(a, DIM) given[a][i] = place(g, a, position[a] + OFFSET[p][a]);
        UNROLLED(k, GLOBALS) given[GLOBAL + k][i] = splat(in->known[1 + k]);
        UNROLLED(k, FIELDS) given[FIELD + k][i] = interpolated(in->field[k], node, p);
        UNROLLED(a, SLOPES) {
            const int low = LOW_END[p][a];
            given[SLOPE + a][i] = (fetch(in->u + node[low | 1 << a]) - fetch(in->u + node[low])) * (1 / g->h[a]);
        }
    }
    integrand(in->number, u, dW, given, in->known[0], value);
    UNROLLED(i, AT_ONCE) UNROLLED(c, CORNERS) if (COUNTS(TEST[first + i][c])) sum[c] += TEST[first + i][c] * value[i];
}

INLINE void brick(const Grid *g, const Inputs *in, const int64_t *position, const int64_t *node, vec *sum) {
#if UNROLLS
    UNROLL
#endif
    for (int first = 0; first < POINTS; first += AT_ONCE) add_points(g, in, position, node, first, sum);
    UNROLLED(c, CORNERS) sum[c] *= g->h[0] * g->h[1] * g->h[2];
}

void load(const Grid *grid, int64_t first, int64_t last, const double *numbers, const double *known,
          const double *restrict u, const double *restrict dW, const double *const *fields,
          double *restrict buffer, double *restrict b) {
    const Grid g = *grid;
    const Inputs in = gathered(numbers, known, u, dW, fields);
    sweep(&g, first, last, &in, buffer, b);
}

#else

/* The rule of a lumped mass, whose points are the nodes. Each class has its `volume`. */
void load(const Grid *grid, int64_t first, int64_t last, const double *numbers, const double *known,
          const double *restrict u, const double *restrict dW, const double *const *fields,
          const double *volume, double *restrict b) {
    const Grid g = *grid;
    const Inputs in = gathered(numbers, known, u, dW, fields);
    const int64_t length = g.cells[0] + 1, side = g.cells[1] + 1;
    for (int64_t line = first; line < last; line++) {
        const int64_t y = line % side, z = line / side, start = line * length;
        const double *own = volume + class_of_line(&g, y, z), inside = own[1];
        EACH_VECTOR(x, 0, length) {
            const int64_t position[3] = {x, y, z}, i = start + x;
            vec at = fetch(u + i), noise = fetch(dW + i), given[GIVEN][1], value;
            UNROLLED(a, DIM) given[a][0] = place(&g, a, position[a]);
            UNROLLED(k, GLOBALS) given[GLOBAL + k][0] = splat(in.known[1 + k]);
            UNROLLED(k, FIELDS) given[FIELD + k][0] = fetch(in.field[k] + i);
            integrand(in.number, &at, &noise, given, in.known[0], &value);
            store(b + i, inside * value);
        }
        b[start] *= own[0] / inside, b[start + length - 1] *= own[2] / inside;
    }
}

INLINE void brick(const Grid *g, const Inputs *in, const int64_t *position, const int64_t *node, vec *sum) {}

#endif
