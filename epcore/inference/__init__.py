"""From observables to an `Estimate`.

The method of Aguilera, Ito and Kolchinsky is in four files. Read them in this order:

1. `bounds`: Σ_g, the Newton bound, the TUR and Σ_KO, each with its equation.
2. `estimator`: split the samples, fit θ, evaluate the bound.
3. `paper`: the supplement's random split, gradient ascent and early stopping.
4. `evaluation`: the bound on held-out samples, added over multipartite blocks.

The default method goes beyond the paper: `cross_fit` is its pipeline and leads to the rest, and
`tuning` names its constants.
"""
