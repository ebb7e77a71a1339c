"""Exact answers from eigenfunction series and moment equations. Nothing here uses femspde."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.special
from scipy.integrate import solve_ivp


def box_eigenvalues(sides, count, diffusivity=0.05):
    """The lowest Dirichlet eigenvalues of −diffusivity · Δ."""
    reach = int(2.5 * count ** (1 / len(sides)) * max(sides) / min(sides)) + 2
    squares = np.meshgrid(*[(np.pi * np.arange(1, reach) / side) ** 2 for side in sides])
    return diffusivity * np.sort(sum(squares).ravel())[:count]


def heat_square(eigenvalues, variances, time=1.0):
    """E‖X‖² for independent Ornstein–Uhlenbeck modes that start at 0."""
    return np.sum(variances * -np.expm1(-2 * eigenvalues * time) / (2 * eigenvalues))


def heat(sides, diffusivity=0.05, smoothness=2.0, end_time=1.0):
    eigenvalues = box_eigenvalues(sides, 200_000, diffusivity)
    return heat_square(eigenvalues, eigenvalues**-smoothness, end_time)


def shift(sides, diffusivity=0.05, smoothness=None, end_time=1.0, modes=1500):
    dim = len(sides)
    mu, k = box_eigenvalues(sides, modes, diffusivity), np.arange(1.0, modes + 1)
    eta = mu ** -(3 * dim / 4 if smoothness is None else smoothness)
    g, start = k**-0.51, k ** (-0.51 - 2 / dim)
    matrix = sp.diags_array([-2 * mu, eta[1:]], offsets=[0, -1], format="csc")

    def change(time, squares):
        below = np.concatenate([[0], (start * np.exp(-mu * time))[:-1]])
        return matrix @ squares + eta * (2 * g * below + g**2)

    return solve_ivp(change, (0, end_time), start**2, "Radau", jac=matrix, rtol=1e-8, atol=1e-12).y[:, -1].sum()


def multiplicative(kernel, diffusivity=0.05, modes=32):
    """E‖X(1)‖² for dX = κ X″ dt + X dW on (0, 1) from e_1, where W has the covariance kernel(x, y).

    C(x, y) = E X(x) X(y) solves C′ = κ ΔC + kernel · C, here in a sine basis.
    """
    x = (np.arange(300) + 0.5) / 300
    k = np.arange(1, modes + 1)
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(x, k))
    products = (sines[:, :, None] * sines[:, None, :]).reshape(len(x), -1) / len(x)
    coupling = (products.T @ kernel(x[:, None], x[None]) @ products).reshape(4 * [modes]).transpose(0, 2, 1, 3)
    mu = diffusivity * (np.pi * k) ** 2
    generator = coupling.reshape(modes**2, -1) - np.diag((mu[:, None] + mu).ravel())
    return np.trace(scipy.linalg.expm(generator)[:, 0].reshape(modes, modes))


def fractional_kernel(smoothness, diffusivity=0.05, modes=140):
    k = np.arange(1, modes + 1)
    variances = (diffusivity * (np.pi * k) ** 2) ** -float(smoothness)
    return lambda x, y: (2 * variances * np.sin(np.pi * x * k)) @ np.sin(np.pi * y.T * k).T


def coupled(sides, diffusivity=0.05, smoothness=2.0, reach=14):
    """E‖v(1)‖² = ∫ Σ_jkl exp(−2μ_j (1 − t)) η_k E u_l(t)² (e_j e_k, e_l)² dt, as the modes of u are uncorrelated."""
    x, n = (np.arange(400) + 0.5) / 400, np.arange(1, reach + 1)
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(x, n))
    triple = (np.einsum("xj,xk,xl->jkl", sines, sines, sines, optimize=True) / len(x)) ** 2
    products, mu = np.ones((1, 1, 1)), np.zeros(1)
    for side in sides:
        products = np.kron(products, triple / side)
        mu = (mu[:, None] + diffusivity * (np.pi * n / side) ** 2).ravel()
    eta = mu**-smoothness
    weights = np.einsum("jkl,k->jl", products, eta)
    # E u_l² = settled_l + fading_l · exp(−2 μ_l t)
    settled = eta / (2 * mu)
    fading = (np.arange(len(mu)) == 0) - settled
    gaps = -2 * np.abs(mu[:, None] - mu)
    overlap = np.exp(-2 * np.minimum.outer(mu, mu)) * scipy.special.exprel(gaps)
    return np.sum(weights * (np.outer(scipy.special.exprel(-2 * mu), settled) + overlap * fading))


def double_well_square():
    """E X² in the stationary law of dX = (X − X³) dt + dw."""
    u = np.linspace(-6, 6, 2001)
    return np.average(u**2, weights=np.exp(u**2 - u**4 / 2))
