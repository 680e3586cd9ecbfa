/* A sine, cosine or Fourier transform of each line of in[line][mode], for every lane.
 *
 * The points lie symmetrically, and the modes are even and odd about the middle in turn.
 * So one pair of sums gives a point and its mirror image, at half the work. */

#define ROWS (BLOCK > 2 || WIDTH < 8 ? 2 : 4) /* points at once */

/* `modes` is even. matrix[mode][point] covers the first `half` points, padded to a multiple of 4.
 * The value at a line's point goes to the row place[line][point]. */
void transform(int64_t lines, int64_t modes, int64_t points, int64_t half, const double *matrix,
               const int32_t *place, const row *in, row *out) {
    for (int64_t line = 0; line < lines; line++, place += points, in += modes)
    for (int64_t i0 = 0; 2 * i0 < points; i0 += ROWS)
    for (int c0 = 0; c0 < COUNT; c0 += BLOCK) {
        vec sum[2][ROWS][BLOCK] = {0}, *left[ROWS], *right[ROWS];
        UNROLLED(r, ROWS) {
            int64_t i = 2 * (i0 + r) < points ? i0 + r : i0;
            left[r] = out[place[i]] + c0, right[r] = out[place[points - 1 - i]] + c0;
            UNROLLED(c, BLOCK) __builtin_prefetch(left[r] + c, 1), __builtin_prefetch(right[r] + c, 1);
        }
        for (int64_t k = 0; k < modes; k += 2)
            UNROLLED(parity, 2) UNROLLED(r, ROWS) UNROLLED(c, BLOCK)
                sum[parity][r][c] += matrix[(k + parity) * half + i0 + r] * in[k + parity][c0 + c];
        UNROLLED(r, ROWS) UNROLLED(c, BLOCK) if (2 * (i0 + r) < points) {
            right[r][c] = sum[0][r][c] - sum[1][r][c];
            left[r][c] = sum[0][r][c] + sum[1][r][c];
        }
    }
}
