"""The linear problem on the unit square in dense NumPy, sharing no code with sace."""

import numpy as np
import scipy.linalg


def matrices(n):
    """M and K on the interior nodes, from their stencils."""
    eye, shift = np.eye(n - 1), np.eye(n - 1, k=1)
    sides = np.kron(eye, shift + shift.T) + np.kron(shift + shift.T, eye)
    diagonals = np.kron(shift, shift) + np.kron(shift.T, shift.T)
    return (6 * np.kron(eye, eye) + sides + diagonals) / (12 * n**2), 4 * np.kron(eye, eye) - sides


def noise_covariance(n, modes):
    k = np.arange(1, modes + 1)
    sines = np.sin(np.pi * np.outer(np.arange(1, n) / n, k))
    basis, q = 2 * np.kron(sines, sines), (1.0 + k[:, None] ** 2 + k**2) ** -3
    return basis * q.ravel() @ basis.T


def recursion(n, modes, step, rate, sigma):
    """A and B of the covariance recursion C -> A C Aᵀ + B for drift rate*u and constant g."""
    mass, stiffness = matrices(n)
    smooth = np.linalg.solve(mass + step * stiffness, mass)
    kick = sigma**2 * step * smooth @ noise_covariance(n, modes) @ smooth.T
    return (1 + step * rate) * smooth, kick


def stationary_covariance(*arguments):
    return scipy.linalg.solve_discrete_lyapunov(*recursion(*arguments))


def prolongation(coarse, fine):
    """The coarse hat functions at the fine nodes."""
    d = np.arange(1, fine)[:, None] * coarse / fine - np.arange(1, coarse)
    dx, dy = d[:, None, :, None], d[None, :, None, :]
    hats = np.maximum(0, 1 - np.maximum(np.maximum(abs(dx), abs(dy)), abs(dx - dy)))
    return hats.reshape((fine - 1) ** 2, -1)


def gaussian_wasserstein(first, second, mass):
    """W2 in L2 between centred Gaussians with these nodal covariances."""

    def root(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    a, b = (root(root(mass) @ c @ root(mass)) for c in (first, second))
    return np.sqrt(np.sum(a * a) + np.sum(b * b) - 2 * np.linalg.norm(a @ b, "nuc"))
