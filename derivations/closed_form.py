"""Proves the closed form of the array gain for every K, and its value and slope at Δ = 0.

Run ``python derivations/closed_form.py``. Here t = (d/λ)Δ, and g = (1/K) Σ exp(−j2πnt) over n < K.
"""

import sympy as sp

K = sp.Symbol("K", integer=True, positive=True)
t = sp.Symbol("t", real=True)
turn = sp.exp(-2 * sp.I * sp.pi * t)

paper = (1 - turn**K) / (K * (1 - turn))
dirichlet = sp.sin(sp.pi * K * t) / (K * sp.sin(sp.pi * t))
kernel = sp.exp(-sp.I * sp.pi * (K - 1) * t) * dirichlet


def is_zero(expression: sp.Expr) -> bool:
    """Tell whether an expression vanishes identically."""
    return sp.simplify(sp.expand(sp.together(expression.rewrite(sp.exp)).as_numer_denom()[0])) == 0


def proofs() -> dict[str, bool]:
    """Return each claim, and whether sympy confirms it."""
    x, total = sp.pi * t, K * paper
    series = 1 - (K**2 - 1) * x**2 / 6 + (K**2 - 1) * (3 * K**2 - 7) * x**4 / 360
    slope = sp.pi * (sp.cos(K * x) - dirichlet * sp.cos(x)) / sp.sin(x)
    near_zero = sp.series(kernel, t, 0, 2).removeO()
    return {
        "The paper's form is the sum for K = 1": is_zero(paper.subs(K, 1) - 1),
        "and gains the next term when K grows": is_zero(total.subs(K, K + 1) - total - turn**K),
        "It equals exp(−jπ(K−1)t)·D, D = sin(πKt) / (K sin πt)": is_zero(paper - kernel),
        "It has period 1, so a grating lobe is the main lobe": is_zero(
            paper.subs(t, t + 1) - paper
        ),
        "dD/dt = π(cos πKt − D cos πt) / sin πt": is_zero(dirichlet.diff(t) - slope),
        "g → 1 at t = 0": is_zero(near_zero.subs(t, 0) - 1),
        "dg/dt → −jπ(K−1) at t = 0, not 0": is_zero(near_zero.diff(t) + sp.I * sp.pi * (K - 1)),
        "The kernel's series of D is right up to t⁵": is_zero(
            sp.series(dirichlet, t, 0, 6).removeO() - series
        ),
    }


if __name__ == "__main__":
    results = proofs()
    for claim, holds in results.items():
        print("proved" if holds else "FAILED", claim)
    raise SystemExit(not all(results.values()))
