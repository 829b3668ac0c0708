"""The paper's method: minimise the latent tensor-ring nuclear norm by Frank-Wolfe.

The paper is Yu, Sun, Qiu and Xie, "An Efficient Tensor Completion Method via New Latent Nuclear
Norm". This package needs nothing from the estimators or from the race among them.

=================================================  =======================================
in the paper                                       here
=================================================  =======================================
Definition 1, (2) and (3): circular unfoldings     `unfoldings`
Definition 2, (5): the latent ring nuclear norm    `factors`, `iterate`
The model (6), and its constrained form (7)        `fit`, with beta chosen in `path`
The observed entries, Omega                        `entries`, `shard`, `shards`
The unfolded gradient of (7)                       `residual`, `sparse_matrix`
Proposition 1, (8) to (13): the linear subproblem  `oracle`
The step gamma, (14) to (16)                       `frank_wolfe._line_search`
The updates (17) to (19)                           `frank_wolfe.PaperSolver._algorithm_2`
Algorithm 1: reducing the bases                    `basis_reduction`
Algorithm 2: Frank-Wolfe                           `frank_wolfe`
=================================================  =======================================

The ring decomposition (1) and Theorem 1, (4), only motivate the norm, so nothing computes them.

Beyond the paper, `block_frank_wolfe` is the default solver of the same problem. It adds several
atoms per step, reweights them in `active_set`, and refines them in `conjugate_gradients`.
`certificate` bounds the duality gap of either solver. `smoothing` and `covariance` put a smoothness
prior on the factors, and `term` is the fitted tensor.
"""
