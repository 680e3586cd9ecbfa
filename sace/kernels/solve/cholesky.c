/* Solve A x = b for every lane, as a PETSc shell preconditioner.
 *
 * The mesh's symmetry splits b into PARTS (symmetry.py), each with its own factor L D L^T. That is
 * stored in panels of up to PANEL columns which share their rows. A panel's unknowns stay in
 * registers while its rows stream by, so a solve that fits the cache is bound by arithmetic. */

#define PANEL 6
#define AHEAD 384 /* how many entries of L to prefetch ahead, where OUTGROWS_CACHE is set */

typedef struct {
    int64_t panels, row_count, value_count;
    const struct { int32_t width, height; } *shape;
    const int32_t *rows;  /* of each panel in turn: first those that it eliminates, then the others */
    const double *values; /* each panel as [row][column], with 1/D on the diagonal */
} Factor;

typedef struct {
    int64_t sets;
    const int32_t (*images)[PARTS], (*slots)[PARTS]; /* the rows of values, and of parts */
    const double (*weights)[PARTS];
    Factor lower[PARTS], upper[PARTS]; /* L, and the transpose of U in L D U */
} Inverse;

INLINE void forward(int width, int64_t height, const int32_t *restrict rows,
                    const double *restrict l, row *x, int c0) {
    vec y[PANEL][BLOCK];
    UNROLLED(j, width) {
        if (OUTGROWS_CACHE) prefetch_scattered(x + rows[j + MARGIN]);
        vec *target = x[rows[j]] + c0;
        UNROLLED(c, BLOCK) y[j][c] = target[c];
        UNROLLED(k, j) UNROLLED(c, BLOCK) y[j][c] -= l[j * width + k] * y[k][c];
        UNROLLED(c, BLOCK) target[c] = y[j][c] * l[j * width + j];
    }
    for (int64_t i = width; i < height; i++) {
        if (OUTGROWS_CACHE) prefetch_scattered(x + rows[i + MARGIN]);
        if (OUTGROWS_CACHE) __builtin_prefetch(l + i * width + AHEAD);
        vec *target = x[rows[i]] + c0, sum[BLOCK];
        UNROLLED(c, BLOCK) sum[c] = target[c];
        UNROLLED(j, width) UNROLLED(c, BLOCK) sum[c] -= l[i * width + j] * y[j][c];
        UNROLLED(c, BLOCK) target[c] = sum[c];
    }
}

INLINE void backward(int width, int64_t height, const int32_t *restrict rows,
                     const double *restrict l, row *x, int c0) {
    vec y[PANEL][BLOCK], *own[PANEL];
    UNROLLED(j, width) {
        if (OUTGROWS_CACHE) prefetch_scattered(x + rows[j - MARGIN]);
        own[j] = x[rows[j]] + c0;
        UNROLLED(c, BLOCK) y[j][c] = own[j][c];
    }
    for (int64_t i = height - 1; i >= width; i--) {
        if (OUTGROWS_CACHE) prefetch_scattered(x + rows[i - MARGIN]);
        if (OUTGROWS_CACHE) __builtin_prefetch(l + i * width - AHEAD);
        const vec *source = x[rows[i]] + c0;
        UNROLLED(j, width) UNROLLED(c, BLOCK) y[j][c] -= l[i * width + j] * source[c];
    }
    UNROLLED(back, width) {
        int j = width - 1 - back;
        UNROLLED(k, j) UNROLLED(c, BLOCK) y[k][c] -= l[j * width + k] * y[j][c];
        UNROLLED(c, BLOCK) own[j][c] = y[j][c];
    }
}

/* A constant width lets the compiler keep the panel in registers. */
#define CASE(sweep, w) \
    case w: for (int c0 = 0; c0 < COUNT; c0 += BLOCK) sweep(w, height, rows, l, x, c0); break;
#define SWEEP(sweep) switch (width) { \
    CASE(sweep, 1) CASE(sweep, 2) CASE(sweep, 3) CASE(sweep, 4) CASE(sweep, 5) CASE(sweep, 6) }

/* The factor may end before the last rows. Those are then only updated here, and only read below. */
void sweep_forward(const Factor *factor, row *x) {
    const Factor f = *factor;
    const int32_t *rows = f.rows + MARGIN;
    const double *l = f.values;
    for (int64_t p = 0; p < f.panels; p++) {
        int64_t width = f.shape[p].width, height = f.shape[p].height;
        SWEEP(forward)
        rows += height, l += height * width;
    }
}

void sweep_backward(const Factor *factor, row *x) {
    const Factor f = *factor;
    const int32_t *rows = f.rows + MARGIN + f.row_count;
    const double *l = f.values + f.value_count;
    for (int64_t p = f.panels - 1; p >= 0; p--) {
        int64_t width = f.shape[p].width, height = f.shape[p].height;
        rows -= height, l -= height * width;
        SWEEP(backward)
    }
}

/* Sums and differences over each set of images: from values to parts, or `weighted` back again. */
INLINE void hadamard(Inverse a, int weighted, const row *in, row *out) {
    const int32_t (*from)[PARTS] = weighted ? a.slots : a.images;
    const int32_t (*to)[PARTS] = weighted ? a.images : a.slots;
    for (int64_t set = 0; set < a.sets; set++) {
        if (OUTGROWS_CACHE && set + MARGIN < a.sets)
            UNROLLED(g, PARTS) prefetch_scattered(in + from[set + MARGIN][g]);
        int64_t source[PARTS], target[PARTS];
        double weight[PARTS];
        UNROLLED(g, PARTS) source[g] = from[set][g], target[g] = to[set][g];
        UNROLLED(g, PARTS) weight[g] = weighted ? a.weights[set][g] : 1;
        UNROLLED(c, COUNT) {
            vec v[PARTS];
            UNROLLED(g, PARTS) v[g] = weight[g] * in[source[g]][c];
            UNROLLED(bit, PARTS / 2) UNROLLED(g, PARTS) if (g >> bit & 1) {
                vec low = v[g ^ 1 << bit];
                v[g ^ 1 << bit] = low + v[g], v[g] = low - v[g];
            }
            /* Backwards, so that of repeated rows the first one counts. */
            UNROLLED(g, PARTS) out[target[PARTS - 1 - g]][c] = v[PARTS - 1 - g];
        }
    }
}

/* x may be b. */
static void solve(const Inverse *a, const row *b, row *x) {
    if (PARTS > 1 || x != b) hadamard(*a, 0, b, x);
    for (int part = 0; part < PARTS; part++) sweep_forward(a->lower + part, x), sweep_backward(a->upper + part, x);
    if (PARTS > 1) hadamard(*a, 1, x, x);
}

/* PETSc's functions arrive as pointers, so that compiling needs none of its headers. */
typedef int (*Accessor)(void *object, void *result);
static struct { Accessor context, read, end_read, write, end_write; } petsc;

void connect_petsc(Accessor context, Accessor read, Accessor end_read, Accessor write,
                   Accessor end_write) {
    petsc = (__typeof__(petsc)){context, read, end_read, write, end_write};
}

int apply(void *pc, void *rhs, void *solution) {
    Inverse *inverse;
    row *b, *x;
    int error;
    if ((error = petsc.context(pc, &inverse)) || (error = petsc.read(rhs, &b)) ||
        (error = petsc.write(solution, &x)))
        return error;
    solve(inverse, b, x);
    return (error = petsc.end_read(rhs, &b)) ? error : petsc.end_write(solution, &x);
}
