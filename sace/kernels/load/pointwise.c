/* Evaluate generated formulas at every node and lane. A vector holds neighbouring PATHS of one node.
 * For a single path it is compiled with 8 LANES, and a vector holds neighbouring nodes.
 *
 * The integrand maps the array `given` to a value for each of the OUTPUTS. That array has the TABLES,
 * which all paths share, the GLOBALS, which all nodes share, and the INPUTS. */

typedef struct {
    int64_t stride;
    const double *table; /* [TABLES][stride] */
    const double *global; /* [GLOBALS][PATHS] */
    const double *const *input;
    double *const *output;
} Arrays;

INLINE vec take(const double *from, int count) {
    vec found = {0};
    memcpy(&found, from, count * sizeof(double));
    return found;
}

INLINE void evaluate_at(int64_t i, int count, const double *number, const Arrays *a,
                        const double *const *in, double *const *out) {
    vec given[TABLES + GLOBALS + INPUTS + 1][1], value[OUTPUTS];
    UNROLLED(k, TABLES) {
        const double *own = a->table + k * a->stride;
        given[k][0] = PATHS == 1 ? take(own + i, count) : splat(own[i / PATHS]);
    }
    UNROLLED(k, GLOBALS)
        given[TABLES + k][0] = PATHS == 1 ? splat(a->global[k]) : take(a->global + k * PATHS + i % PATHS, WIDTH);
    UNROLLED(k, INPUTS) given[TABLES + GLOBALS + k][0] = take(in[k] + i, count);
    integrand(number, given, value);
    UNROLLED(k, OUTPUTS) memcpy(out[k] + i, value + k, count * sizeof(double));
}

void evaluate(int64_t first, int64_t last, const double *numbers, const Arrays *arrays) {
    /* Local copies cannot change when an output is written, so they may stay in registers. */
    const Arrays a = *arrays;
    double number[NUMBERS], *out[OUTPUTS];
    const double *in[INPUTS + 1];
    memcpy(number, numbers, sizeof number);
    UNROLLED(k, INPUTS) in[k] = a.input[k];
    UNROLLED(k, OUTPUTS) out[k] = a.output[k];
    int64_t i = first * PATHS;
    for (; i + WIDTH <= last * PATHS; i += WIDTH) evaluate_at(i, WIDTH, number, &a, in, out);
    if (PATHS == 1 && i < last) evaluate_at(i, last - i, number, &a, in, out);
}
