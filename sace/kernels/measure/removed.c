/* What taming does to the drift: sums over the nodes, for every lane, of the generated `drift` and
 * of `kept`, the factor that taming puts on it. The rows of `out` are those of removed.py's Sums. */

enum { SQUARE, WORK, FULL, REMOVED, SLOPE, FRONT, PHASE, ABOVE, BELOW, SUMS };

#define NUDGE 1e-3 /* for the derivative; towards 0, where the drift is sure to be defined */

/* With ONE_PATH the lanes are nodes. The last vector overlaps the one before, which counts alone. */
INLINE vec of_node(const double *values, int64_t i, int64_t nodes, int is_weight) {
    if (!ONE_PATH) return splat(values[i]);
    if (WIDTH * (i + 1) <= nodes) return *(const vec *)(values + WIDTH * i);
    vec last = *(const vec *)(values + nodes - WIDTH);
    if (is_weight) for (int lane = 0; lane < WIDTH * (i + 1) - nodes; lane++) last[lane] = 0;
    return last;
}

void measure(int64_t rows, const double *volume, const double *front_volume, double middle,
             double half_span, const double *drift_numbers, const double *kept_numbers,
             const row *u, row *out) {
    const vec zero = splat(0), one = splat(1);
    for (int c = 0; c < (ONE_PATH ? 1 : COUNT); c++) {
        vec sum[SUMS] = {0};
        for (int64_t i = 0; i < (ONE_PATH ? (rows + WIDTH - 1) / WIDTH : rows); i++) {
            const vec at = ONE_PATH ? of_node((const double *)u, i, rows, 0) : u[i][c];
            const vec own = of_node(volume, i, rows, 1), pair[2] = {at, (1 - NUDGE) * at}, weighted = own * at;
            vec f[2], factor;
            drift(drift_numbers, pair, f);
            kept(kept_numbers, &at, &factor);
            const vec work = weighted * f[0];
            sum[SQUARE] += weighted * at;
            sum[WORK] += work;
            sum[FULL] += v_abs(work);
            sum[REMOVED] += v_abs(work) * (1 - factor);
            sum[SLOPE] += weighted * (f[0] - f[1]);
            sum[ABOVE] = v_max(sum[ABOVE], at);
            sum[BELOW] = v_max(sum[BELOW], -at);
            if (half_span) { /* -1 in one well, and 1 in the one that lies further from 0 */
                const vec place = (at - middle) * (1 / half_span);
                sum[FRONT] += of_node(front_volume, i, rows, 1) * v_if_less(v_abs(place), splat(0.5), one, zero);
                sum[PHASE] += own * v_if_less(splat(-0.5), place, one, zero);
            }
        }
        sum[SLOPE] /= NUDGE;
        UNROLLED(k, SUMS) {
            vec all = zero;
            UNROLLED(i, WIDTH) all = k < ABOVE ? all + sum[k][i] : v_max(all, splat(sum[k][i]));
            if (ONE_PATH) ((double *)out)[k] = all[0];
            else out[k][c] = sum[k];
        }
    }
}
