"""The Bayesian machinery that both kinds of network share: priors, likelihoods and sampling."""
