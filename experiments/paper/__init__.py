"""The experiments of Chen, Wang et al. (arXiv 2306.07709), and a verdict on each claim."""
