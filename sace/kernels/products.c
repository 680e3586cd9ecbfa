/* out = a b, for a stack of small matrices whose rows are contiguous. A vector holds part of a row.
 *
 * With COMPLEX, neighbouring numbers are real and imaginary parts, and `columns` counts both. */

/* The rows, and vectors of each, for whose sums the registers suffice. NARROW rows have 8 numbers. */
#define ROWS ((NARROW ? (WIDTH == 8 ? 10 : 6) : 4) / (1 + COMPLEX))
#define MOST (NARROW ? 2 : WIDTH == 8 ? 5 : 3)

typedef struct {
    int64_t matrix, row;
} Strides;

/* Rows and vectors beyond the end repeat the last ones. */
INLINE void tile(int vectors, int64_t rows, int64_t terms, int64_t columns, int64_t row, int64_t column,
                 const double *a, int64_t a_row, const double *b, int64_t b_row, double *out, int64_t out_row) {
    int64_t i[ROWS], j[MOST];
    vec sum[1 + COMPLEX][ROWS][MOST] = {0};
    UNROLLED(r, ROWS) i[r] = row + r < rows ? row + r : rows - 1;
    UNROLLED(v, vectors) j[v] = column + v * WIDTH;
    if (j[vectors - 1] > columns - WIDTH) j[vectors - 1] = columns - WIDTH;
    for (int64_t k = 0; k < terms; k++) UNROLLED(v, vectors) {
        vec factor = *(const vec *)(b + k * b_row + j[v]);
#ifdef __AVX2__
        __asm__("" : "+v"(factor)); /* or GCC loads it again for each row */
#endif
        UNROLLED(r, ROWS) UNROLLED(part, 1 + COMPLEX)
            sum[part][r][v] += a[i[r] * a_row + (1 + COMPLEX) * k + part] * factor;
    }
    UNROLLED(r, ROWS) UNROLLED(v, vectors) {
        vec turned, signs;
        UNROLLED(lane, WIDTH) turned[lane] = sum[COMPLEX][r][v][lane ^ (WIDTH > 1)], signs[lane] = lane % 2 ? 1 : -1;
        *(vec *)(out + i[r] * out_row + j[v]) = COMPLEX ? sum[0][r][v] + signs * turned : sum[0][r][v];
    }
}

void multiply(int64_t matrices, int64_t rows, int64_t terms, int64_t columns, const Strides *s,
              const double *restrict a, const double *restrict b, double *restrict out) {
    const int64_t all = (columns + WIDTH - 1) / WIDTH, tiles = (all + MOST - 1) / MOST;
    for (int64_t m = 0; m < matrices; m++) for (int64_t row = 0; row < rows; row += ROWS)
        for (int64_t t = 0, done = 0; t < tiles; t++) {
            const int64_t vectors = (all - done) / (tiles - t);
            UNROLLED(v, MOST) if (vectors == v + 1)
                tile(v + 1, rows, terms, columns, row, done * WIDTH, a + m * s[0].matrix, s[0].row,
                     b + m * s[1].matrix, s[1].row, out + m * s[2].matrix, s[2].row);
            done += vectors;
        }
}
