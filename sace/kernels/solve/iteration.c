/* Conjugate gradients for A x = b in every lane, with A = L + D + L^T and the preconditioner
 * (I + L)(I + L^T). iteration.py scales A to suit it.
 *
 * In Eisenstat's form CG runs on (I + L)^-1 A (I + L^T)^-1, whose product takes one sweep back and one
 * forth, and none with A. A lane that has converged takes steps of length 0, and so never feels another.
 *
 * On a distributed mesh this is one rank's part (part.py). The rows of the interface are coupled to each other
 * by D alone, which their `upper` holds in place of L^T. So the sweep back needs no message, and the sweep
 * forth ends in one sum over the ranks. */

typedef struct {
    const int32_t *starts, *columns;
    const double *values;
} Triangle;

typedef struct {
    int64_t size, interior, own;
    Triangle lower, upper;
    const double *diagonal, *scale;
} Matrix;

/* Calls that sum over the ranks: the interface of r, and the two rows of `sums`. */
typedef struct {
    void (*share)(void), (*total)(void);
    row *sums;
} Ranks;

#define EACH(c) UNROLLED(c, COUNT)

/* sum -= row i of the triangle times x */
INLINE void subtract(const Triangle *t, int64_t i, const row *x, vec *sum) {
    for (int32_t k = t->starts[i]; k < t->starts[i + 1]; k++) {
        const vec *other = x[t->columns[k]];
        const double value = t->values[k];
        EACH(c) sum[c] -= value * other[c];
    }
}

INLINE void total(const Ranks *ranks, vec *first, vec *second) {
    if (!ranks) return;
    EACH(c) ranks->sums[0][c] = first[c], ranks->sums[1][c] = second ? second[c] : splat(0);
    ranks->total();
    EACH(c) first[c] = ranks->sums[0][c];
    if (second) EACH(c) second[c] = ranks->sums[1][c];
}

/* Completes the interface of r, and adds this rank's share of its square. */
INLINE void share(const Ranks *ranks, Matrix a, const row *r, vec *square) {
    if (ranks) ranks->share();
    for (int64_t i = a.interior; i < a.own; i++) EACH(c) square[c] += r[i][c] * r[i][c];
}

INLINE int any(const bits *mask) {
    uint64_t found = 0;
    EACH(c) UNROLLED(lane, WIDTH) found |= mask[c][lane];
    return found != 0;
}

/* Starts from x. Returns the iterations, or -1 if `most` are too few. r, p and t are work space. */
int64_t solve(const Matrix *matrix, const Ranks *ranks, const row *restrict b, row *restrict x, row *r,
              row *restrict p, row *restrict t, double tolerance, int64_t most) {
    const Matrix a = *matrix;
    vec unit[COUNT], inverse[COUNT], enough[COUNT], square[COUNT], alpha[COUNT], beta[COUNT], sum[COUNT];
    bits active[COUNT];

    /* In units of each lane's right-hand side no square overflows or underflows. */
    EACH(c) unit[c] = enough[c] = square[c] = beta[c] = splat(0);
    for (int64_t i = 0; i < a.size; i++) EACH(c) unit[c] = v_max_abs(unit[c], a.scale[i] * b[i][c]);
    total(ranks, unit, 0); /* unlike a maximum, a sum is sure to pass a NaN on */
    EACH(c) inverse[c] = v_if_less(unit[c], splat(1e-300), splat(0), 1 / unit[c]);
    for (int64_t i = 0; i < a.size; i++) EACH(c) x[i][c] *= inverse[c] / a.scale[i], p[i][c] = splat(0);
    for (int64_t i = 0; i < a.size; i++) {
        EACH(c) sum[c] = a.scale[i] * b[i][c] * inverse[c], enough[c] += sum[c] * sum[c];
        EACH(c) sum[c] -= a.diagonal[i] * x[i][c];
        subtract(&a.lower, i, x, sum), subtract(&a.upper, i, x, sum), subtract(&a.lower, i, r, sum);
        EACH(c) r[i][c] = sum[c];
        if (i < a.interior) EACH(c) square[c] += sum[c] * sum[c];
    }
    share(ranks, a, r, square), total(ranks, square, enough);
    /* A good guess still gets one iteration, or a slow change would come to rest. */
    EACH(c) enough[c] *= tolerance * tolerance, active[c] = (bits)(square[c] > 1e-200);

    int64_t iterations = 0;
    for (; any(active) && iterations < most; iterations++) {
        vec energy[COUNT], before[COUNT];
        EACH(c) energy[c] = splat(0), before[c] = square[c], square[c] = splat(0);
        for (int64_t i = a.interior; i < a.size; i++) EACH(c) t[i][c] = p[i][c] = r[i][c] + beta[c] * p[i][c];
        for (int64_t i = a.interior; i < a.size; i++) {
            EACH(c) sum[c] = -a.diagonal[i] * t[i][c];
            subtract(&a.upper, i, t, sum);
            EACH(c) energy[c] -= t[i][c] * sum[c];
        }
        for (int64_t i = a.interior - 1; i >= 0; i--) {
            EACH(c) sum[c] = p[i][c] = r[i][c] + beta[c] * p[i][c];
            subtract(&a.upper, i, t, sum);
            EACH(c) t[i][c] = sum[c], energy[c] += sum[c] * (2 * p[i][c] + (a.diagonal[i] - 2) * sum[c]);
        }
        total(ranks, energy, 0);
        EACH(c) alpha[c] = blend(active[c], before[c] / energy[c], splat(0));
        for (int64_t i = 0; i < a.interior; i++) {
            EACH(c) sum[c] = p[i][c] + (a.diagonal[i] - 2) * t[i][c];
            subtract(&a.lower, i, t, sum);
            EACH(c) {
                x[i][c] += alpha[c] * t[i][c];
                r[i][c] -= alpha[c] * (t[i][c] + sum[c]);
                t[i][c] = sum[c], square[c] += r[i][c] * r[i][c];
            }
        }
        for (int64_t i = a.interior; i < a.size; i++) {
            EACH(c) sum[c] = a.diagonal[i] * t[i][c];
            subtract(&a.lower, i, t, sum);
            EACH(c) sum[c] = -sum[c];
            subtract(&a.upper, i, t, sum);
            EACH(c) x[i][c] += alpha[c] * t[i][c], r[i][c] = (i < a.own ? r[i][c] : splat(0)) + alpha[c] * sum[c];
        }
        share(ranks, a, r, square), total(ranks, square, 0);
        EACH(c) active[c] &= (bits)(square[c] > enough[c]);
        EACH(c) beta[c] = blend(active[c], square[c] / before[c], splat(0));
    }
    /* The last term passes on a right-hand side that was not finite. */
    for (int64_t i = 0; i < a.size; i++) EACH(c) x[i][c] = x[i][c] * (a.scale[i] * unit[c]) + 0 * unit[c];
    return any(active) ? -1 : iterations;
}

/* The pivots of the incomplete Cholesky factor that differs from A on the diagonal alone. Any positive ones
 * give a preconditioner, so the bound keeps it from breaking down on obtuse cells. Those of the interface are
 * this rank's shares, which are bounded once they are summed. */
void pivots(const Matrix *a, double *pivot) {
    for (int64_t i = 0; i < a->size; i++) {
        double left = a->diagonal[i];
        for (int32_t k = a->lower.starts[i]; k < a->lower.starts[i + 1]; k++)
            left -= a->lower.values[k] * a->lower.values[k] / pivot[a->lower.columns[k]];
        pivot[i] = i < a->interior ? fmax(left, 0.5 * a->diagonal[i]) : left;
    }
}
