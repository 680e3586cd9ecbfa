/* A generated formula in t and INPUTS tables, for every point. Here the lanes are points. */

void tabulate(int64_t vectors, const double *restrict number, const vec *inputs, vec *restrict out,
              double t) {
    for (int64_t v = 0; v < vectors; v++) {
        vec given[INPUTS + 1][1]; /* one spare, as C has no empty arrays */
        UNROLLED(k, INPUTS) given[k][0] = inputs[k * vectors + v];
        formula(number, given, t, out + v);
    }
}
