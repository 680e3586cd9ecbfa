/* Conjugate gradients for A x = b in every lane, with A = L + D + L^T and the preconditioner
 * (I + L)(I + L^T). iteration.py scales A to suit it.
 *
 * In Eisenstat's form CG runs on (I + L)^-1 A (I + L^T)^-1, whose product takes one sweep back and one
 * forth, and none with A. A lane that has converged takes steps of length 0, and so never feels another.
 *
 * On a distributed mesh the interiors of all ranks come first in A, and the interface last. So a rank sweeps
 * over two blocks of rows, and the preconditioner is nearly that of one rank. Only the entries between nodes
 * of the interface that two different ranks sweep over are left out of L. They count towards D. */

typedef struct {
    const int32_t *starts, *columns;
    const double *values;
} Triangle;

typedef struct {
    int64_t size;
    Triangle lower, upper;
    const double *diagonal, *scale;
} Matrix;

/* What a rank has of the interface (part.py). Its copies of nodes follow its interior in b, x and t. */
typedef struct {
    int64_t copies;
    Triangle to_interior, left_out; /* the copies' rows of A, of this rank's cells */
    Matrix own;                     /* the nodes that this rank sweeps over */
    row *x, *r, *p, *t;             /* at those nodes */
    row *part, *whole;              /* this rank's part of a sum at the copies, and the sum at its own nodes */
    row *sums;
    void (*add)(void);   /* from `part` to `whole` */
    void (*fetch)(void); /* from t to its copies */
    void (*total)(void); /* sums two rows of `sums` over the ranks */
} Interface;

#define EACH(c) UNROLLED(c, COUNT)

/* sum -= row i of the triangle times x */
INLINE void subtract(const Triangle *t, int64_t i, const row *x, vec *sum) {
    for (int32_t k = t->starts[i]; k < t->starts[i + 1]; k++) {
        const vec *other = x[t->columns[k]];
        const double value = t->values[k];
        EACH(c) sum[c] -= value * other[c];
    }
}

INLINE int any(const bits *mask) {
    uint64_t found = 0;
    EACH(c) UNROLLED(lane, WIDTH) found |= mask[c][lane];
    return found != 0;
}

INLINE void total(const Interface *s, vec *first, vec *second) {
    EACH(c) s->sums[0][c] = first[c], s->sums[1][c] = second ? second[c] : splat(0);
    s->total();
    EACH(c) first[c] = s->sums[0][c];
    if (second) EACH(c) second[c] = s->sums[1][c];
}

/* Completes row i of the first residual, whose right-hand side is in `sum`. */
INLINE void residual(const Matrix *a, int64_t i, const row *x, row *r, vec *sum, vec *square) {
    EACH(c) sum[c] -= a->diagonal[i] * x[i][c];
    subtract(&a->lower, i, x, sum), subtract(&a->upper, i, x, sum), subtract(&a->lower, i, r, sum);
    EACH(c) r[i][c] = sum[c], square[c] += sum[c] * sum[c];
}

INLINE void back(const Matrix a, const row *restrict r, row *restrict p, row *restrict t, const vec *beta,
                 vec *energy) {
    for (int64_t i = a.size - 1; i >= 0; i--) {
        vec sum[COUNT];
        EACH(c) sum[c] = p[i][c] = r[i][c] + beta[c] * p[i][c];
        subtract(&a.upper, i, t, sum);
        EACH(c) t[i][c] = sum[c], energy[c] += sum[c] * (2 * p[i][c] + (a.diagonal[i] - 2) * sum[c]);
    }
}

/* `outside` is what the rows of other blocks subtract. */
INLINE void forth(const Matrix a, row *restrict x, row *restrict r, const row *restrict p, row *restrict t,
                  const row *outside, const vec *alpha, vec *square) {
    for (int64_t i = 0; i < a.size; i++) {
        vec sum[COUNT];
        EACH(c) sum[c] = p[i][c] + (a.diagonal[i] - 2) * t[i][c];
        if (outside) EACH(c) sum[c] += outside[i][c];
        subtract(&a.lower, i, t, sum);
        EACH(c) {
            x[i][c] += alpha[c] * t[i][c];
            r[i][c] -= alpha[c] * (t[i][c] + sum[c]);
            t[i][c] = sum[c], square[c] += r[i][c] * r[i][c];
        }
    }
}

INLINE void to_units(int64_t size, const double *scale, const vec *inverse, row *x, row *p) {
    for (int64_t i = 0; i < size; i++) EACH(c) x[i][c] *= inverse[c] / scale[i], p[i][c] = splat(0);
}

/* The last term passes on a right-hand side that was not finite. */
INLINE void from_units(const Matrix *a, const vec *unit, row *x) {
    for (int64_t i = 0; i < a->size; i++) EACH(c) x[i][c] = x[i][c] * (a->scale[i] * unit[c]) + 0 * unit[c];
}

/* Starts from x. Returns the iterations, or -1 if `most` are too few. r, p and t are work space. On one rank
 * the interface `s` is null. */
int64_t solve(const Matrix *matrix, const Interface *s, const row *b, row *x, row *r, row *p, row *t,
              double tolerance, int64_t most) {
    const Matrix a = *matrix;
    const int64_t rows = a.size + (s ? s->copies : 0);
    vec unit[COUNT], inverse[COUNT], enough[COUNT], square[COUNT], alpha[COUNT], beta[COUNT], sum[COUNT];
    bits active[COUNT];

    /* In units of each lane's right-hand side no square overflows or underflows. */
    EACH(c) unit[c] = enough[c] = square[c] = beta[c] = splat(0);
    for (int64_t i = 0; i < rows; i++) EACH(c) unit[c] = v_max_abs(unit[c], a.scale[i] * b[i][c]);
    if (s) total(s, unit, 0); /* unlike MPI's maximum, a sum is sure to pass a NaN on */
    EACH(c) inverse[c] = v_if_less(unit[c], splat(1e-300), splat(0), 1 / unit[c]);
    to_units(rows, a.scale, inverse, x, p);
    for (int64_t i = 0; i < rows; i++) {
        EACH(c) sum[c] = a.scale[i] * b[i][c] * inverse[c], enough[c] += sum[c] * sum[c];
        if (i < a.size) {
            residual(&a, i, x, r, sum, square);
            continue;
        }
        const int64_t k = i - a.size;
        subtract(&s->to_interior, k, x, sum), subtract(&s->to_interior, k, r, sum);
        subtract(&s->left_out, k, x + a.size, sum);
        EACH(c) s->part[k][c] = sum[c];
    }
    if (s) {
        s->add();
        to_units(s->own.size, s->own.scale, inverse, s->x, s->p);
        for (int64_t i = 0; i < s->own.size; i++) residual(&s->own, i, s->x, s->r, s->whole[i], square);
        total(s, square, enough);
    }
    /* A good guess still gets one iteration, or a slow change would come to rest. */
    EACH(c) enough[c] *= tolerance * tolerance, active[c] = (bits)(square[c] > 1e-200);

    int64_t iterations = 0;
    for (; any(active) && iterations < most; iterations++) {
        vec energy[COUNT], before[COUNT];
        EACH(c) energy[c] = splat(0), before[c] = square[c], square[c] = splat(0);
        if (s) back(s->own, s->r, s->p, s->t, beta, energy), s->fetch();
        back(a, r, p, t, beta, energy);
        for (int64_t k = 0; k < rows - a.size; k++) {
            EACH(c) sum[c] = splat(0);
            subtract(&s->left_out, k, t + a.size, sum);
            EACH(c) s->part[k][c] = -sum[c], energy[c] -= sum[c] * t[a.size + k][c];
        }
        if (s) total(s, energy, 0);
        EACH(c) alpha[c] = blend(active[c], before[c] / energy[c], splat(0));
        forth(a, x, r, p, t, 0, alpha, square);
        if (s) {
            for (int64_t k = 0; k < s->copies; k++) subtract(&s->to_interior, k, t, s->part[k]);
            s->add();
            forth(s->own, s->x, s->r, s->p, s->t, s->whole, alpha, square);
            total(s, square, 0);
        }
        EACH(c) active[c] &= (bits)(square[c] > enough[c]);
        EACH(c) beta[c] = blend(active[c], square[c] / before[c], splat(0));
    }
    from_units(&a, unit, x);
    if (s) from_units(&s->own, unit, s->x);
    return any(active) ? -1 : iterations;
}

/* The pivots of the incomplete Cholesky factor that differs from A on the diagonal alone. They start as what
 * earlier blocks leave of the diagonal. Any positive ones give a preconditioner, so the bound keeps it from
 * breaking down on obtuse cells. */
void pivots(const Matrix *a, double *pivot) {
    for (int64_t i = 0; i < a->size; i++) {
        double left = pivot[i];
        for (int32_t k = a->lower.starts[i]; k < a->lower.starts[i + 1]; k++)
            left -= a->lower.values[k] * a->lower.values[k] / pivot[a->lower.columns[k]];
        pivot[i] = fmax(left, 0.5 * a->diagonal[i]);
    }
}
