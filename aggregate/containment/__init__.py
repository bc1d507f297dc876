"""A stochastic SIR model of regions, in which infection can die out, after Bittihn et al. 2020."""
