/* Integrate a generated integrand of some FIELDS, their gradients and coefficients over the cells, for every lane. */

/* The gradients of the barycentric coordinates but the first, and the cell's Jacobian determinant. */
INLINE double geometry(const double *corner[NODES], double gradient[3][3]) {
    double e[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    UNROLLED(i, NODES - 1) UNROLLED(d, DIM) e[i][d] = corner[i + 1][d] - corner[0][d];
    if (DIM == NODES) { /* on a surface the unit normal stands in for the third edge */
        UNROLLED(d, 3) e[2][d] = e[0][(d + 1) % 3] * e[1][(d + 2) % 3] - e[0][(d + 2) % 3] * e[1][(d + 1) % 3];
        const double length = sqrt(e[2][0] * e[2][0] + e[2][1] * e[2][1] + e[2][2] * e[2][2]);
        UNROLLED(d, 3) e[2][d] /= length;
    }
    UNROLLED(i, 3) UNROLLED(d, 3)
        gradient[i][d] = e[(i + 1) % 3][(d + 1) % 3] * e[(i + 2) % 3][(d + 2) % 3] -
                         e[(i + 1) % 3][(d + 2) % 3] * e[(i + 2) % 3][(d + 1) % 3];
    double det = e[0][0] * gradient[0][0] + e[0][1] * gradient[0][1] + e[0][2] * gradient[0][2];
    UNROLLED(i, 3) UNROLLED(d, 3) gradient[i][d] /= det;
    return det;
}

#define VECTORS ((POINTS + WIDTH - 1) / WIDTH)

/* The integrand's TABLES coefficients at a cell's points, which for once are the lanes.
 * They may hold DATA, whose values at those points are given. */
INLINE void tabulate(const double *corner[NODES], const double *number, const double *data, double t,
                     vec table[][VECTORS]) {
    if (TABLES) for (int v = 0; v < VECTORS; v++) {
        vec x[3] = {0}, values[TABLES + 1], given[DATA + 1][1];
        UNROLLED(k, DATA) UNROLLED(w, WIDTH) given[k][0][w] = data[k * POINTS + (v * WIDTH + w) % POINTS];
        UNROLLED(i, NODES) {
            vec basis;
            UNROLLED(w, WIDTH) basis[w] = BASIS[(v * WIDTH + w) % POINTS][i];
            UNROLLED(d, DIM) x[d] += basis * corner[i][d];
        }
        coefficients(number, x, given, t, values);
        UNROLLED(k, TABLES) table[k][v] = values[k];
    }
}

void integrate(int64_t cells, const int32_t (*nodes)[NODES], const double (*points)[DIM],
               const double *weight, const double *data,
               const double *restrict number, const double *restrict coefficient_numbers,
               const row *const *field, vec *out, double t) {
    row total = {0};
    for (int64_t cell = 0; cell < cells; cell++) {
        const int32_t *node = nodes[cell];
        const double *corner[NODES];
        double gradient[3][3];
        UNROLLED(i, NODES) corner[i] = points[node[i]];
        double volume = fabs(geometry(corner, gradient)) * (weight ? weight[cell] : 1);
        /* The coefficients, and then the value and the derivatives of each field. */
        row given[TABLES + FIELDS * (DIM + 1) + 1];
        UNROLLED(k, FIELDS) {
            const row *u = field[k];
            row *slope = given + TABLES + k * (DIM + 1) + 1;
            memset(slope, 0, DIM * sizeof(row));
            UNROLLED(c, COUNT) UNROLLED(i, NODES - 1) UNROLLED(d, DIM)
                slope[d][c] += gradient[i][d] * (u[node[i + 1]][c] - u[node[0]][c]);
        }
        vec table[TABLES + 1][VECTORS]; /* one spare, as C has no empty arrays */
        tabulate(corner, coefficient_numbers, data + cell * DATA * POINTS, t, table);
        for (int q = 0; q < POINTS; q++) {
            row values;
            UNROLLED(k, TABLES) UNROLLED(c, COUNT) given[k][c] = splat(table[k][q / WIDTH][q % WIDTH]);
            UNROLLED(k, FIELDS) {
                row at = {0};
                UNROLLED(i, NODES) UNROLLED(c, COUNT) at[c] += BASIS[q][i] * field[k][node[i]][c];
                UNROLLED(c, COUNT) given[TABLES + k * (DIM + 1)][c] = at[c];
            }
            integrand(number, given, values);
            UNROLLED(c, COUNT) total[c] += volume * WEIGHT[q] * values[c];
        }
    }
    UNROLLED(c, COUNT) out[c] = total[c];
}
