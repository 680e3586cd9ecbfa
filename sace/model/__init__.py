"""What is solved: formulas, equations, domains, initial states and observables."""
