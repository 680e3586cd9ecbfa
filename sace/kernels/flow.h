/* The operation "flow": w' = rate(w) in every lane, step for step as in model/flow.py, which gives
 * the constants. A lane that has arrived waits unchanged, so that no lane depends on another. */

typedef struct {
    vec w, floor, left, step, end, slope[7];
} Flow;

INLINE void flow_start(Flow *f, vec start, double time) {
    f->w = start, f->floor = FLOW_FLOOR * v_abs(start), f->left = f->step = splat(time);
}

INLINE vec flow_change(const Flow *f, int stage) {
    vec sum = splat(0);
    UNROLLED(j, stage) sum += FLOW_TABLEAU[stage][j] * f->slope[j];
    return f->step * sum;
}

/* Where the slope of this stage is to be taken. */
INLINE vec flow_point(Flow *f, int stage) { return f->end = f->w + flow_change(f, stage); }

/* Take the step or shorten it, once all its slopes are known. Returns whether a lane has time left. */
INLINE int flow_on(Flow *f) {
    const vec allowed = FLOW_TOLERANCE * (v_max(v_abs(f->w), v_abs(f->end)) + f->floor) + 1e-300;
    const vec error = v_abs(flow_change(f, 7));
    const bits flows = (bits)(f->left > 0);
    const bits taken = flows & (bits)(error <= allowed) & (bits)(allowed < INFINITY);
    const bits lost = flows & ~(bits)(v_abs(f->slope[0]) < INFINITY);
    f->w = blend(lost, splat(NAN), blend(taken, f->end, f->w));
    f->left = blend(lost, splat(0), blend(taken, f->left - f->step, f->left));
    if (all_below(1, &f->left, 1e-300)) return 0;

    vec low = f->slope[0], high = low;
    UNROLLED(j, 7) low = v_min(low, f->slope[j]), high = v_max(high, f->slope[j]);
    low *= f->step, high *= f->step;
    const bits rests = taken & (bits)(low < 0) & (bits)(high > 0) & (bits)(high - low < 1000 * allowed);
    f->left = blend(rests, splat(0), f->left);
    const vec change = 0.8 / v_sqrt(v_sqrt(error / allowed));
    f->step = v_min(f->step * v_if_less(splat(0.2), change, v_min(change, splat(4)), splat(0.2)), f->left);
    return 1;
}

INLINE vec flow_end(const Flow *f) { return v_if_less(splat(0), f->left, splat(NAN), f->w); }
