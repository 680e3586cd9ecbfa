/* What the core can do at best. */

/* Twelve independent chains, enough to hide the latency of a fused multiply-add. */
void multiply_add(int64_t rounds, vec *out) {
    vec chain[12];
    UNROLLED(i, 12) chain[i] = out[0] + i;
    for (int64_t round = 0; round < rounds; round++) UNROLLED(i, 12) chain[i] = chain[i] * 0.999 + 0.1;
    UNROLLED(i, 12) out[0] += chain[i];
}

void add_streams(int64_t vectors, const vec *a, vec *b) {
    for (int64_t i = 0; i < vectors; i++) b[i] += a[i];
}
