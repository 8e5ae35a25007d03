"""The Monte Carlo study of Ornati et al., arXiv 2312.08146, section 3.5, for any rig."""
