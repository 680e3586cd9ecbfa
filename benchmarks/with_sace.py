"""The problems of spectral.py in sace, as a program like those of its peers.

Arguments: the problem, the scheme, cells, steps. Prints the answer, the seconds after the set-up,
and the peak memory in bytes.
"""

import json
import sys
from pathlib import Path

import sace

scheme, cells, steps = sys.argv[2], *map(int, sys.argv[3:])
how = {"end": 100, "samples": 1}
match sys.argv[1]:
    case "seed":
        box = sace.Box([100, 100], cells, [-50, -50])
        equation = sace.Equation("-2*u*(1 - u)*(1 - 2*u) + sqrt(2)*u^2*(1 - u)^2")
        initial, answer = "(1 - tanh((sqrt(x^2 + y^2) - 5.05)/sqrt(2)))/2", "integral(u)/100^2"
    case "spinodal":
        box, well = sace.Box([200, 200], cells), "10*(c - 0.3)*(0.7 - c)*(1 - 2*c)"
        equation = sace.CahnHilliard(2**0.5, mobility=5, chemical_potential=well)
        waves = "cos(0.105*x)*cos(0.11*y) + (cos(0.13*x)*cos(0.087*y))^2"
        initial = {"c": f"0.5 + 0.01*({waves} + cos(0.025*x - 0.15*y)*cos(0.07*x - 0.02*y))"}
        answer = "integral(5*(c - 0.3)^2*(0.7 - c)^2 + grad(c)^2)"
    case "gray-scott":
        box, seed = sace.Box([2, 2], cells, [-1, -1]), "exp(-100*(x^2 + 2*y^2))"
        u, v = "2e-5*laplace(u) + 0.029*(1 - u) - u*v^2", "1e-5*laplace(v) - 0.086*v + u*v^2"
        equation, answer = sace.System({"u": u, "v": v}), "integral(v)/4"
        # All samples run only if they differ.
        hardly_random = sace.RandomField(sace.FourierNoise(1, 1e-30), mean=f"{seed}/2")
        initial, how = {"u": f"1 - {seed}/2", "v": hardly_random}, {"end": steps, "samples": 256}
    case _:
        box, initial, answer = sace.UnitCube(cells), "sin(2*pi*x)", "integral(u^2)"
        equation, how = sace.AllenCahn(0.05, diffusion=1), {"end": steps * 2**-12, "samples": 1}

noise = sace.FourierNoise(8, "exp(-k^2 - l^2 - m^2)") if box.dim == 3 else None
result = sace.simulate(
    sace.Problem(box, equation, noise, boundary="periodic", scheme=scheme, space="spectral"),
    initial,
    step=how["end"] / steps,
    every=how["end"],
    observables={"answer": answer},
    error_check=False,
    quiet=True,
    **how,
)
timings, status = result.run["timings"], Path("/proc/self/status").read_text()
peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
print(json.dumps([result.mean()[-1], timings["wall"] - timings["setup"], peak]))
