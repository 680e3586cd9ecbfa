/* The right-hand sides of a system for every lane. The generated integrand maps the array `given` to
 * the array `value`. The former has, in this order,
 *
 *     TABLES   values that all lanes share at a point,
 *     GLOBALS  terms that all points share in a lane,
 *     NODAL    values of fields at the point,
 *     ON_CELLS values of fields that are constant on the cell, and
 *     AXES     derivatives of each of the first SLOPED nodal fields.
 *
 * The latter has a source for each of the OUTPUTS, or with IS_FLUX the AXES components of a flux. */

typedef struct {
    int64_t stride;
    const double *table; /* [TABLES][stride] */
    const row *global;
    const row *const *input; /* the nodal fields, and then those on cells */
    row *const *output;
} Arrays;

#define FIRST_NODAL (TABLES + GLOBALS)
#define FIRST_ON_CELL (FIRST_NODAL + NODAL)
#define FIRST_SLOPE (FIRST_ON_CELL + ON_CELLS)
#define GIVEN (FIRST_SLOPE + AXES * SLOPED + 1) /* one spare, as C has no empty arrays */

/* Local copies cannot change when an output is written, so they may stay in registers. */
#define PROLOGUE \
    const Arrays a = *arrays; \
    double number[NUMBERS]; \
    const row *in[NODAL + ON_CELLS + 1]; \
    row *out[OUTPUTS]; \
    memcpy(number, numbers, sizeof number); \
    UNROLLED(k, NODAL + ON_CELLS) in[k] = a.input[k]; \
    UNROLLED(k, OUTPUTS) out[k] = a.output[k];

#define LOOK_UP(given, i, point, c) { \
    UNROLLED(k, TABLES) given[k][i] = splat(a.table[k * a.stride + (point)]); \
    UNROLLED(k, GLOBALS) given[TABLES + k][i] = a.global[k][c]; }

#define AHEAD 12 /* rows */

#if defined(EDGES)

/* As in load.c: each edge is one point, at which the integrand takes the means of both ends. A node
 * lists its edges to earlier nodes, so its own turn is the first that writes to it. */
void load(int64_t rows, const int32_t *start, const int32_t *other, const double *restrict weight,
          const double *numbers, const Arrays *arrays) {
    PROLOGUE
    for (int64_t i = 0; i < rows; i++) {
        UNROLLED(k, NODAL) prefetch(in[k] + i + AHEAD);
        UNROLLED(k, OUTPUTS) prefetch(out[k] + i + AHEAD);
        for (int c0 = 0; c0 < COUNT; c0 += BLOCK) {
            vec own[NODAL + 1][BLOCK], sum[OUTPUTS][BLOCK] = {0};
            UNROLLED(k, NODAL) UNROLLED(c, BLOCK) own[k][c] = in[k][i][c0 + c];
            for (int e = start[i]; e < start[i + 1]; e++) {
                const int64_t j = other[e];
                vec given[GIVEN][BLOCK], value[OUTPUTS][BLOCK];
                UNROLLED(c, BLOCK) LOOK_UP(given, c, e, c0 + c)
                UNROLLED(k, NODAL) UNROLLED(c, BLOCK)
                    given[FIRST_NODAL + k][c] = 0.5 * (own[k][c] + in[k][j][c0 + c]);
                integrand(number, given, value[0]);
                UNROLLED(k, OUTPUTS) UNROLLED(c, BLOCK)
                    sum[k][c] += weight[e] * value[k][c], out[k][j][c0 + c] += weight[e] * value[k][c];
            }
            UNROLLED(k, OUTPUTS) UNROLLED(c, BLOCK) out[k][i][c0 + c] = sum[k][c];
        }
    }
}

#elif defined(AT_NODES)

void load(int64_t rows, const double *restrict weight, const double *numbers, const Arrays *arrays) {
    PROLOGUE
    for (int64_t i = 0; i < rows; i++)
        for (int c0 = 0; c0 < COUNT; c0 += BLOCK) {
            vec given[GIVEN][BLOCK], value[OUTPUTS][BLOCK];
            UNROLLED(c, BLOCK) LOOK_UP(given, c, i, c0 + c)
            UNROLLED(k, NODAL) UNROLLED(c, BLOCK) given[FIRST_NODAL + k][c] = in[k][i][c0 + c];
            integrand(number, given, value[0]);
            UNROLLED(k, OUTPUTS) UNROLLED(c, BLOCK) out[k][i][c0 + c] = weight[i] * value[k][c];
        }
}

#else

/* Adds (source, v) or -(flux, grad v) to the outputs. gradient[cell][d][i] is the derivative along axis
 * d of the basis function of corner i + 1. */
void load(int64_t rows, int64_t cells, const int32_t (*nodes)[NODES], const double *restrict weight,
          const double (*gradient)[AXES][NODES - 1], const double *numbers, const Arrays *arrays) {
    PROLOGUE
    for (int64_t n = 0; n < cells; n++) {
        int64_t node[NODES];
        double slope[AXES][NODES - 1];
        const double volume = weight[n];
        UNROLLED(i, NODES) node[i] = nodes[n][i];
        if (SLOPED || IS_FLUX) memcpy(slope, gradient[n], sizeof slope);
        for (int c = 0; c < COUNT; c++) {
            vec given[GIVEN][1], corner[NODAL + 1][NODES];
            vec sum[OUTPUTS][NODES] = {0}, flux[OUTPUTS][AXES] = {0};
            UNROLLED(k, NODAL) UNROLLED(i, NODES) corner[k][i] = in[k][node[i]][c];
            UNROLLED(k, ON_CELLS) given[FIRST_ON_CELL + k][0] = in[NODAL + k][n][c];
            UNROLLED(k, SLOPED) UNROLLED(d, AXES) {
                vec rise = slope[d][0] * (corner[k][1] - corner[k][0]);
                UNROLLED(i, NODES - 2) rise += slope[d][i + 1] * (corner[k][i + 2] - corner[k][0]);
                given[FIRST_SLOPE + AXES * k + d][0] = rise;
            }
            _Pragma("GCC unroll 4") for (int q = 0; q < POINTS; q++) {
                vec value[OUTPUTS][IS_FLUX ? AXES : 1];
                LOOK_UP(given, 0, n * POINTS + q, c)
                UNROLLED(k, NODAL) {
                    vec at = BASIS[q][0] * corner[k][0];
                    UNROLLED(i, NODES - 1) at += BASIS[q][i + 1] * corner[k][i + 1];
                    given[FIRST_NODAL + k][0] = at;
                }
                integrand(number, given, value[0]);
                if (!IS_FLUX) UNROLLED(k, OUTPUTS) UNROLLED(i, NODES)
                    sum[k][i] += WEIGHT[q] * BASIS[q][i] * value[k][0];
                if (IS_FLUX) UNROLLED(k, OUTPUTS) UNROLLED(d, AXES)
                    flux[k][d] += WEIGHT[q] * value[k][d];
            }
            UNROLLED(k, OUTPUTS) {
                if (IS_FLUX) UNROLLED(i, NODES - 1) {
                    vec outflow = slope[0][i] * flux[k][0];
                    UNROLLED(d, AXES - 1) outflow += slope[d + 1][i] * flux[k][d + 1];
                    sum[k][i + 1] -= outflow, sum[k][0] += outflow;
                }
                UNROLLED(i, NODES) out[k][node[i]][c] += volume * sum[k][i];
            }
        }
    }
}

#endif
