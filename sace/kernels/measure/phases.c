/* The set in which side (u - level) > 0: its volume, its interface and its particles, all exact for a
 * piecewise linear u. The mesh is a piece of `cells`, repeated at each of the offsets in its nodes'
 * numbers, so that a grid need not be stored. */

#define NODES (DIM + 1)

typedef struct {
    int64_t cells, repeats;
    const int32_t (*nodes)[NODES];
    const int64_t *offset;
    const double *volume, (*gradient)[DIM][AXES]; /* of the barycentric coordinates 1..DIM */
    const double (*radius)[NODES], *weight; /* under a symmetry, whose weight has x to some POWER */
} Mesh;

typedef double Lanes[LANES];

/* For values v of both signs at a cell's corners: the share of the cell in which v > 0, and in
 * `density` how fast that grows as v rises. */
static double cut(const double *v, double *density) {
    double in[NODES], out[NODES];
    int ins = 0, outs = 0;
    for (int i = 0; i < NODES; i++)
        if (v[i] > 0) in[ins++] = v[i];
        else out[outs++] = -v[i];
    if (ins > 1 && outs > 1) {
        const double a = in[0], b = in[1], c = out[0], d = out[1];
        const double edges = (a + c) * (a + d) * (b + c) * (b + d);
        *density = 3 * (a * b * (c + d) + c * d * (a + b)) / edges;
        return (a * b * (a * b + (a + b) * (c + d)) + (a * a + a * b + b * b) * c * d) / edges;
    }
    const double alone = ins == 1 ? in[0] : out[0], *other = ins == 1 ? out : in;
    double part = 1 / (alone + other[0]);
    for (int i = 1; i < DIM; i++) part *= alone / (alone + other[i]);
    *density = DIM * part;
    return ins == 1 ? alone * part : 1 - alone * part;
}

/* How far u is inside the set. A boundary value that equals the level may miss it by rounding. */
static inline double depth(double u, double side, double level) {
    return fabs(u - level) <= 1e-14 * fabs(level) ? 0 : side * (u - level);
}

/* Whether the set leaves out only corners that lie on the domain's boundary, and there on the level.
 * It then ends with the domain, and not at an interface. */
static int ends_at_boundary(const double *v, const int32_t *nodes, const uint8_t *on_boundary) {
    for (int i = 0; i < NODES; i++)
        if (v[i] <= 0 && !(on_boundary[nodes[i]] && v[i] > -1e-14)) return 0;
    return 1;
}

/* The weight of the symmetry at the middle of the level set within a cell. */
static double weight_at_level(const double *v, const double *radius) {
    double sum = 0, crossings = 0;
    for (int i = 0; i < NODES; i++)
        for (int j = 0; j < NODES; j++)
            if (v[i] > 0 && v[j] <= 0)
                sum += (v[i] * radius[j] - v[j] * radius[i]) / (v[i] - v[j]), crossings++;
    return 2 * acos(-1) * POWER * pow(sum / crossings, POWER);
}

/* The volume, or with INTERFACE the size of its boundary within the domain, by the coarea formula. */
void size(const Mesh *mesh, double side, double level, const uint8_t *on_boundary, const Lanes *u,
          double *out) {
    Lanes total = {0};
    for (int64_t r = 0; r < mesh->repeats; r++)
        for (int64_t cell = 0; cell < mesh->cells; cell++) {
            const double *corner[NODES], flat = mesh->volume[cell];
            const double volume = POWER ? flat * mesh->weight[cell] : flat;
            UNROLLED(i, NODES) corner[i] = u[mesh->offset[r] + mesh->nodes[cell][i]];
            for (int lane = 0; lane < LANES; lane++) {
                double v[NODES], largest = 0, density, steepness = 0;
                int inside = 0;
                UNROLLED(i, NODES) v[i] = depth(corner[i][lane], side, level), inside += v[i] > 0;
                if (inside == 0 || inside == NODES) {
                    total[lane] += inside && !INTERFACE ? volume : 0;
                    continue;
                }
                UNROLLED(i, NODES) largest = fabs(v[i]) > largest ? fabs(v[i]) : largest;
                UNROLLED(i, NODES) v[i] /= largest; /* so that no product underflows */
                if (INTERFACE && ends_at_boundary(v, mesh->nodes[cell], on_boundary + mesh->offset[r]))
                    continue;
                const double share = cut(v, &density);
                UNROLLED(d, AXES) {
                    double slope = 0;
                    UNROLLED(i, DIM) slope += mesh->gradient[cell][i][d] * (v[i + 1] - v[0]);
                    steepness += slope * slope;
                }
                double area = DIM == 1 ? 1 : flat * density * sqrt(steepness);
                if (POWER && INTERFACE) area *= weight_at_level(v, mesh->radius[cell]);
                total[lane] += INTERFACE ? area : volume * share;
            }
        }
    memcpy(out, total, sizeof total);
}

static int32_t root(int32_t *parent, int32_t node) {
    while (parent[node] != node) node = parent[node] = parent[parent[node]];
    return node;
}

/* Join two nodes' sets, and return whether they were apart. A node outside has a negative parent. */
static int join(int32_t *parent, int32_t a, int32_t b) {
    if (parent[a] < 0 || parent[b] < 0 || parent[a] == parent[b]) return 0;
    a = root(parent, a), b = root(parent, b);
    parent[a > b ? a : b] = a < b ? a : b;
    return a != b;
}

/* Count the particles. Within a cell the set is convex, so it joins all corners that it holds.
 * `twins` are one point. */
void particles(const Mesh *mesh, double side, double level, int64_t nodes, int64_t pairs,
               const int32_t (*twins)[2], int32_t *parent, const Lanes *u, double *out) {
    for (int lane = 0; lane < LANES; lane++) {
        int64_t count = 0;
        for (int64_t i = 0; i < nodes; i++) {
            parent[i] = depth(u[i][lane], side, level) > 0 ? i : -1;
            count += parent[i] >= 0;
        }
        for (int64_t r = 0; r < mesh->repeats; r++)
            for (int64_t cell = 0; cell < mesh->cells; cell++) {
                int32_t first = -1;
                UNROLLED(i, NODES) {
                    const int32_t node = mesh->offset[r] + mesh->nodes[cell][i];
                    if (first >= 0) count -= join(parent, first, node);
                    else if (parent[node] >= 0) first = node;
                }
            }
        for (int64_t p = 0; p < pairs; p++) count -= join(parent, twins[p][0], twins[p][1]);
        out[lane] = count;
    }
}

/* How often u goes from below `low` to above `high`, or back, along the nodes in `order`. */
void kinks(int64_t nodes, const int32_t *order, int64_t is_ring, double low, double high,
           const Lanes *u, double *out) {
    for (int lane = 0; lane < LANES; lane++) {
        int first = 0, last = 0, count = 0;
        for (int64_t i = 0; i < nodes; i++) {
            const double value = u[order[i]][lane];
            const int phase = (value > high) - (value < low);
            count += phase * last < 0;
            last = phase ? phase : last, first = first ? first : phase;
        }
        out[lane] = count + (is_ring && first != last);
    }
}
