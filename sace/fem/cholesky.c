/* Solve L D L^T x = b for every lane, as a PETSc shell preconditioner.
 *
 * L is stored in panels of up to PANEL columns that share their rows. A panel's unknowns stay in
 * registers while its rows stream by, which makes the solve bound by arithmetic, not by memory. */

#define PANEL 6
#define AHEAD 384 /* how many entries of L to prefetch ahead, where OUTGROWS_CACHE is set */

typedef struct {
    int64_t size, panels;
    const int32_t *first;   /* [panel + 1]: its first column */
    const int32_t *start;   /* [panel + 1]: where its rows begin in `rows` */
    const int32_t *rows;    /* the rows below the panels */
    const double *values;   /* each panel as [its own rows, then `rows`][column]; 1/D on the diagonal */
} Factor;

INLINE void forward(int width, int c0, int height, const int32_t *rows, const double *l,
                    row *own, row *x) {
    vec y[PANEL][BLOCK];
    if (OUTGROWS_CACHE) UNROLLED(j, width) prefetch(own + j + 16);
    UNROLLED(j, width) UNROLLED(c, BLOCK) {
        y[j][c] = own[j][c0 + c];
        UNROLLED(k, j) y[j][c] -= l[j * width + k] * y[k][c];
        own[j][c0 + c] = y[j][c] * l[j * width + j];
    }
    l += width * width;
    for (int i = 0; i < height; i++, l += width) {
        if (OUTGROWS_CACHE) __builtin_prefetch(l + AHEAD);
        vec *target = x[rows[i]] + c0, sum[BLOCK];
        UNROLLED(c, BLOCK) sum[c] = target[c];
        UNROLLED(j, width) UNROLLED(c, BLOCK) sum[c] -= l[j] * y[j][c];
        UNROLLED(c, BLOCK) target[c] = sum[c];
    }
}

INLINE void backward(int width, int c0, int height, const int32_t *rows, const double *l,
                     row *own, row *x) {
    vec y[PANEL][BLOCK];
    if (OUTGROWS_CACHE) UNROLLED(j, width) prefetch(own + j - 16);
    UNROLLED(j, width) UNROLLED(c, BLOCK) y[j][c] = own[j][c0 + c];
    for (int i = height - 1; i >= 0; i--) {
        if (OUTGROWS_CACHE) __builtin_prefetch(l + (width + i) * width - AHEAD);
        const vec *source = x[rows[i]] + c0;
        UNROLLED(j, width) UNROLLED(c, BLOCK) y[j][c] -= l[(width + i) * width + j] * source[c];
    }
    UNROLLED(back, width) UNROLLED(c, BLOCK) {
        int j = width - 1 - back;
        UNROLLED(k, j) y[k][c] -= l[j * width + k] * y[j][c];
        own[j][c0 + c] = y[j][c];
    }
}

/* A constant width lets the compiler keep the panel in registers. */
#define CASE(sweep, w) \
    case w: sweep(w, c0, height, f->rows + f->start[p], l, x + f->first[p], x); break;
#define SWEEP(sweep) \
    for (int c0 = 0; c0 < COUNT; c0 += BLOCK) switch (width) { \
        CASE(sweep, 1) CASE(sweep, 2) CASE(sweep, 3) CASE(sweep, 4) CASE(sweep, 5) CASE(sweep, 6) }

void solve(const Factor *f, const row *b, row *x) {
    memcpy(x, b, f->size * sizeof(row));
    const double *l = f->values;
    for (int64_t p = 0; p < f->panels; p++) {
        int width = f->first[p + 1] - f->first[p], height = f->start[p + 1] - f->start[p];
        SWEEP(forward)
        l += (width + height) * width;
    }
    for (int64_t p = f->panels - 1; p >= 0; p--) {
        int width = f->first[p + 1] - f->first[p], height = f->start[p + 1] - f->start[p];
        l -= (width + height) * width;
        SWEEP(backward)
    }
}

/* PETSc's functions arrive as pointers, so that compiling needs none of its headers. */
typedef int (*Accessor)(void *object, void *result);
static struct { Accessor context, read, end_read, write, end_write; } petsc;

void connect_petsc(Accessor context, Accessor read, Accessor end_read, Accessor write,
                   Accessor end_write) {
    petsc = (__typeof__(petsc)){context, read, end_read, write, end_write};
}

int apply(void *pc, void *rhs, void *solution) {
    Factor *factor;
    row *b, *x;
    int error;
    if ((error = petsc.context(pc, &factor)) || (error = petsc.read(rhs, &b)) ||
        (error = petsc.write(solution, &x)))
        return error;
    solve(factor, b, x);
    return (error = petsc.end_read(rhs, &b)) ? error : petsc.end_write(solution, &x);
}
