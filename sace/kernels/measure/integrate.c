/* Integrate a generated integrand of (u, ux, uy, uz, x, y, z) over the cells, for every lane. */

#define DIM (NODES - 1)

/* The gradients of the barycentric coordinates 1..DIM, and the cell's Jacobian determinant. */
INLINE double geometry(const double *corner[NODES], double gradient[3][3]) {
    double e[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    UNROLLED(i, DIM) UNROLLED(d, DIM) e[i][d] = corner[i + 1][d] - corner[0][d];
    UNROLLED(i, 3) UNROLLED(d, 3)
        gradient[i][d] = e[(i + 1) % 3][(d + 1) % 3] * e[(i + 2) % 3][(d + 2) % 3] -
                         e[(i + 1) % 3][(d + 2) % 3] * e[(i + 2) % 3][(d + 1) % 3];
    double det = e[0][0] * gradient[0][0] + e[0][1] * gradient[0][1] + e[0][2] * gradient[0][2];
    UNROLLED(i, 3) UNROLLED(d, 3) gradient[i][d] /= det;
    return det;
}

void integrate(int64_t cells, const int32_t (*nodes)[NODES], const double (*points)[DIM],
               const double *restrict number, const row *u, vec *out) {
    row total = {0};
    for (int64_t cell = 0; cell < cells; cell++) {
        const int32_t *node = nodes[cell];
        const double *corner[NODES];
        double gradient[3][3];
        UNROLLED(i, NODES) corner[i] = points[node[i]];
        double volume = fabs(geometry(corner, gradient));
        row slope[3] = {0};
        UNROLLED(c, COUNT) UNROLLED(i, DIM) UNROLLED(d, DIM)
            slope[d][c] += gradient[i][d] * (u[node[i + 1]][c] - u[node[0]][c]);
        for (int q = 0; q < POINTS; q++) {
            double x[3] = {0};
            UNROLLED(i, NODES) UNROLLED(d, DIM) x[d] += BASIS[q][i] * corner[i][d];
            row at = {0}, values;
            UNROLLED(i, NODES) UNROLLED(c, COUNT) at[c] += BASIS[q][i] * u[node[i]][c];
            integrand(number, at, slope[0], slope[1], slope[2], x[0], x[1], x[2], values);
            UNROLLED(c, COUNT) total[c] += volume * WEIGHT[q] * values[c];
        }
    }
    UNROLLED(c, COUNT) out[c] = total[c];
}
