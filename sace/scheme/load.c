/* The step's right side for every lane: b_i = sum over quadrature points of
 * weight * integrand(u, dW) * phi_i, with the generated integrand(number, u, dW). */

#ifdef EDGE_MIDPOINTS

/* Each edge is one quadrature point, shared by its two triangles. The integrand takes the sums of
 * u and dW at the two ends, and `weight` includes the 1/2 of the basis functions. A node lists its
 * edges to earlier nodes, so its own turn is the first that writes to it. */
void load(int64_t rows, const int32_t *start, const int32_t *other, const double *restrict weight,
          const double *restrict number, const row *restrict u, const row *restrict dW,
          row *restrict b) {
    for (int64_t i = 0; i < rows; i++) {
        prefetch(u + i + 12), prefetch(dW + i + 12), prefetch(b + i + 12);
        row sum = {0};
        for (int e = start[i]; e < start[i + 1]; e++) UNROLLED(c, COUNT) {
            const int64_t j = other[e];
            vec value = weight[e] * integrand(number, u[i][c] + u[j][c], dW[i][c] + dW[j][c]);
            sum[c] += value;
            b[j][c] += value;
        }
        UNROLLED(c, COUNT) b[i][c] = sum[c];
    }
}

#else

void load(int64_t rows, int64_t cells, const int32_t (*nodes)[NODES], const double *restrict weight,
          const double *restrict number, const row *restrict u, const row *restrict dW,
          row *restrict b) {
    memset(b, 0, rows * sizeof(row));
    for (int64_t cell = 0; cell < cells; cell++) {
        const int32_t *node = nodes[cell];
        for (int c = 0; c < COUNT; c++) {
            vec sum[NODES] = {0};
            _Pragma("GCC unroll 4") for (int q = 0; q < POINTS; q++) {
                vec u_q = BASIS[q][0] * u[node[0]][c], dW_q = BASIS[q][0] * dW[node[0]][c];
                UNROLLED(i, NODES - 1) {
                    u_q += BASIS[q][i + 1] * u[node[i + 1]][c];
                    dW_q += BASIS[q][i + 1] * dW[node[i + 1]][c];
                }
                vec value = integrand(number, u_q, dW_q);
                UNROLLED(i, NODES) sum[i] += WEIGHT[q] * BASIS[q][i] * value;
            }
            UNROLLED(i, NODES) b[node[i]][c] += weight[cell] * sum[i];
        }
    }
}

#endif
