/* The sum of some TERMS, each a spectrum with a factor for each mode. A mode has LANES numbers, and
 * the modes of one class share their factors. */
void combine(int64_t first, int64_t last, const int32_t *class, const double (*factor)[TERMS],
             const row *const *spectrum, row *out) {
    const row *in[TERMS];
    UNROLLED(k, TERMS) in[k] = spectrum[k];
    for (int64_t mode = first; mode < last; mode++) {
        double own[TERMS];
        UNROLLED(k, TERMS) own[k] = factor[class[mode]][k];
        UNROLLED(c, COUNT) {
            vec sum = own[0] * in[0][mode][c];
            UNROLLED(k, TERMS - 1) sum += own[k + 1] * in[k + 1][mode][c];
            out[mode][c] = sum;
        }
    }
}
