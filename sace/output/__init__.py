"""Tables, figures, ParaView files and progress. It knows arrays and names, and no numerics."""
