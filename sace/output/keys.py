"""The columns that tell the rows of each table apart, in the order of its CSV file."""

KEYS = {
    "observables": ("time", "initial", "observable"),
    "final": ("sample", "initial", "observable"),
    "averages": ("initial", "observable"),
    "bias": ("time", "initial", "observable", "source"),
    "error_bars": ("initial", "observable", "quantity", "source"),
    "histogram": ("time", "initial", "low"),
    "structure_factor": ("time", "initial", "k"),
    "correlation": ("time", "initial", "r"),
    "length": ("time", "initial"),
    "distance": ("initial", "other", "time"),
    "errors": ("initial", "size", "time", "quantity"),
    "weak": ("initial", "size", "time", "observable"),
    "windows": ("initial", "window", "quantity", "size"),
    "rates": ("initial", "window", "quantity"),  # those of an invariant measure have no window
    "constants": ("initial", "window", "end"),
    "wasserstein": ("initial", "quantity", "size"),
    "levels": ("level",),
    "passage": ("initial",),
    "times": ("initial", "sample"),
    "quantiles": ("initial", "share"),
    "survival": ("initial", "time"),
    "rare": ("initial",),
    "splitting": ("initial", "threshold"),
    "reactive": ("initial", "replica"),
    "traces": ("initial", "path", "time"),
    "transition": ("initial",),
    "sweep": ("initial", "observable", "quantity"),  # after the keys that are swept
    "differences": ("varied key", "initial", "observable", "quantity"),  # likewise
}
