/* After a step: each lane's observable from its TERMS, its highest value so far, and whether its
 * path has ended. */

enum { GOES_ON, ABOVE, BELOW, END, RAN_AWAY, UNDEFINED };

typedef struct { uint64_t stream, sample, step; } Place;
typedef struct { int64_t last, outcome, peak_tick; double peak, value; } Lane;
typedef struct { double low, high, limit, tick; } Bounds;

/* Returns how many lanes have an outcome. `terms` has one more row, for the time. An idle lane has a
 * negative `last`, and can only run away. */
int64_t check(const Bounds *bounds, const double *restrict number, row *terms, const double *size,
              Place *place, Lane *lane) {
    union { row vectors; double numbers[LANES]; } time, value;
    for (int i = 0; i < LANES; i++) time.numbers[i] = (int64_t)++place[i].step * bounds->tick;
    UNROLLED(c, COUNT) terms[TERMS][c] = time.vectors[c];
    integrand(number, terms, value.vectors);

    int64_t ended = 0;
    for (int i = 0; i < LANES; i++) {
        Lane *own = lane + i;
        const double v = own->value = value.numbers[i];
        const int64_t step = place[i].step;
        own->peak_tick = v > own->peak ? step : own->peak_tick;
        own->peak = v > own->peak ? v : own->peak;
        own->outcome = !(size[i] <= bounds->limit) ? RAN_AWAY
                       : own->last < 0             ? GOES_ON
                       : v != v                    ? UNDEFINED
                       : v > bounds->high          ? ABOVE
                       : v < bounds->low           ? BELOW
                       : step >= own->last         ? END
                                                   : GOES_ON;
        ended += own->outcome != GOES_ON;
    }
    return ended;
}
