"""Tables, figures, ParaView files and progress. This package knows arrays, and no numerics."""
