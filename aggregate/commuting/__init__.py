"""Age-resolved regions joined by commuters, after Kühn et al. 2022."""
