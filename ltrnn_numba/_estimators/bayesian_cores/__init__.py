"""Bayesian CP and tensor ring with additive random effects, by Gibbs sampling."""
