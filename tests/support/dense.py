"""The estimators as the papers write them, with n × n matrices and nothing from the engine."""

import numpy as np


def rotated_eigenvectors(vectors, delta):
    """Algorithms 1 and 2 of Liu and Liu, rotating the vectors themselves."""
    q = vectors.T.copy()
    sums = q.sum(axis=1)
    while (sums**2).min() < delta - 1e-12:
        weak, strong = (sums**2).argmin(), (sums**2).argmax()
        s1, s2 = sums[weak], sums[strong]
        root = np.sqrt(delta * (s1**2 + s2**2 - delta))
        theta = min((np.arctan((-s1 * s2 + sign * root) / (s2**2 - delta)) for sign in (1, -1)), key=abs)
        cos, sin = np.cos(theta), np.sin(theta)
        q[weak], q[strong] = cos * q[weak] + sin * q[strong], cos * q[strong] - sin * q[weak]
        sums[weak], sums[strong] = q[weak].sum(), q[strong].sum()
    return q.T


def erse(returns, delta=0.25, *, fix_null_space=True):
    sigma, correlation = returns.std(axis=0, ddof=1), np.atleast_2d(np.corrcoef(returns.T))
    eigenvalues, vectors = np.linalg.eigh(correlation)
    n_null = int((eigenvalues < 1e-11).sum()) if fix_null_space else 0
    if n_null > 1:
        # A reflection within the null space that gives all its vectors the same sum.
        sums = vectors[:, :n_null].sum(axis=0)
        mirror = sums + np.copysign(np.linalg.norm(sums) / np.sqrt(n_null), sums.sum())
        vectors[:, :n_null] -= 2 * np.outer(vectors[:, :n_null] @ mirror, mirror) / (mirror @ mirror)
    rotated = rotated_eigenvectors(vectors, delta)
    shrunk = (rotated * (correlation @ rotated)).sum(axis=0)
    if n_null:
        shrunk[:n_null] = shrunk[:n_null].mean()
    return (vectors * shrunk) @ vectors.T * np.outer(sigma, sigma)


def linear(returns, name):
    y = returns - returns.mean(axis=0)
    m, n = len(y) - 1, y.shape[1]
    s = y.T @ y / m
    fourth = (y**2).T @ y**2 / m
    pi, off, variances = fourth - s**2, 1 - np.eye(n, dtype=y.dtype), np.diag(s)
    if name == "lin1p":
        target, rho = variances.mean() * np.eye(n), 0
    elif name == "lin2p":
        total = (s * off).sum()
        target = variances.mean() * np.eye(n) + total / (n * (n - 1)) * off
        c = y.sum(axis=1) ** 2 - (y**2).sum(axis=1)
        rho = (fourth.sum() - s.trace() ** 2) / n + (c @ c / m - total**2) / (n * (n - 1))
    elif name == "lind":
        target, rho = np.diag(variances), pi.trace()
    elif name == "linc":
        sigma = np.sqrt(variances)
        mean = (s / np.outer(sigma, sigma) * off).sum() / (n * (n - 1))
        target = np.diag(variances) + mean * np.outer(sigma, sigma) * off
        theta = (y**3).T @ y / m - variances[:, None] * s
        rho = pi.trace() + mean * (sigma / sigma[:, None] * theta * off).sum()
    else:
        f = y.mean(axis=1)
        b, v = y.T @ f / m, f @ f / m
        target = np.diag(variances) + np.outer(b, b) / v * off
        yf = y * f[:, None]
        first = 2 * b / v * ((y**2).T @ yf / m - b[:, None] * s)
        second = np.outer(b, b) / v**2 * (yf.T @ yf / m - v * s)
        rho = pi.trace() + ((first - second) * off).sum()
    distance = ((s - target) ** 2).sum()
    a = min(max((pi.sum() - rho) / (m * distance), 0), 1) if distance else 0
    return a * target + (1 - a) * s


def nonlinear(returns, name):
    m, n = len(returns) - 1, returns.shape[1]
    eigenvalues, vectors = np.linalg.eigh(np.atleast_2d(np.cov(returns.T)))
    c = n / m
    h = min(c**2, c**-2) ** 0.35 / n**0.35
    z = 1 / eigenvalues[-min(n, m) :]
    zi, zj = z[:, None], z[None, :]
    theta = (zj * (zj - zi) / ((zj - zi) ** 2 + h**2 * zj**2)).mean(axis=1)
    a = theta**2 + (h * zj**2 / ((zj - zi) ** 2 + h**2 * zj**2)).mean(axis=1) ** 2
    if n <= m:
        q = 1 / (z * ((1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * a))
    else:
        q = np.append(np.full(n - m, 1 / ((c - 1) * z.mean())), 1 / (z * a))
    lis = 1 / np.maximum(z * (1 - c + 2 * c * theta), z.min())
    shrunk = q * eigenvalues.sum() / q.sum() if name == "qis" else lis if name == "lis" else np.sqrt(q * lis)
    return (vectors * shrunk) @ vectors.T


def covariance(returns, name):
    if name == "erse":
        return erse(returns)
    if name == "sample":
        return np.atleast_2d(np.cov(returns.T))
    if name.startswith("lin"):
        return linear(returns, name)
    assert name in ("qis", "lis", "gis"), f"Add the dense formula of {name} to tests/support/dense.py"
    return nonlinear(returns, name)


def weights(matrix):
    solved = np.linalg.solve(matrix, np.ones(len(matrix)))
    return solved / solved.sum()


def condition_number(matrix):
    eigenvalues = np.linalg.eigvalsh(matrix)
    return eigenvalues[-1] / eigenvalues[0]
