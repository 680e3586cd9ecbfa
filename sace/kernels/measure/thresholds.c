/* After a step: each lane's observable from its TERMS, its highest value so far, and whether its
 * path has ended. thresholds.py explains the fields. */

enum { GOES_ON, ABOVE, BELOW, END, RAN_AWAY, UNDEFINED };

typedef struct { uint64_t stream, sample, step; } Place;
typedef struct { double above, below, above_first, early, change, squares, weight; } Bridge;
typedef struct { int64_t last, outcome, peak_tick; double peak, value; Bridge bridge; } Lane;
typedef struct { double low, high, below, above, limit, tick; } Bounds;

#define MEMORY (15.0 / 16) /* what a step leaves of the earlier ones in the variance */

/* The chance that a Brownian bridge with these distances from a threshold has touched it. A count
 * may rest on its threshold without ever passing it, so a distance of 0 gives none. */
INLINE double touches(const Bridge *own, double before, double now) {
    if (now < 0) return 1;
    const double scaled = 2 * before * now * own->weight;
    return scaled > 0 && scaled < 30 * own->squares ? exp(-scaled / own->squares) : 0;
}

/* Allow for what the observable may have done between its values `before` and `now`. The variance
 * of a step comes from second differences, to which a smooth motion adds next to nothing. */
INLINE void bridge(Bridge *own, const Bounds *bounds, double before, double now) {
    const double change = now - before, bend = change - own->change;
    if (change - change != 0) return; /* the first value is not known, or one is infinite */
    own->squares = MEMORY * own->squares + bend * bend * (own->weight ? 0.5 : 1);
    own->weight = MEMORY * own->weight + 1, own->change = change;

    const double up = touches(own, bounds->above - before, bounds->above - now);
    const double down = touches(own, before - bounds->below, now - bounds->below);
    const double goes_on = (1 - own->above) * (1 - own->below);
    const double beyond = now > bounds->above   ? (now - bounds->above) / change
                          : now < bounds->below ? (now - bounds->below) / change
                                                : 0.5; /* the share of the step after a crossing */
    own->early += 1 - goes_on + goes_on * (up + down - up * down) * beyond;
    own->above_first += goes_on * up * (1 - down * (up < 1));
    own->above += (1 - own->above) * up, own->below += (1 - own->below) * down;
}

/* Returns how many lanes have an outcome. `terms` has one more row, for the time. An idle lane has a
 * negative `last`, and can only blow up. */
int64_t check(const Bounds *bounds, const double *restrict number, row *terms, const double *size,
              Place *place, Lane *lane) {
    union { row vectors; double numbers[LANES]; } time, value;
    for (int i = 0; i < LANES; i++) time.numbers[i] = (int64_t)++place[i].step * bounds->tick;
    UNROLLED(c, COUNT) terms[TERMS][c] = time.vectors[c];
    integrand(number, terms, value.vectors);

    int64_t ended = 0;
    for (int i = 0; i < LANES; i++) {
        Lane *own = lane + i;
        const double v = value.numbers[i];
        if (own->last >= 0) bridge(&own->bridge, bounds, own->value, v);
        own->value = v;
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
