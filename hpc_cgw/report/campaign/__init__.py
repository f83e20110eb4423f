"""The chapter about a campaign: the figures and tables of arXiv:2606.07330, and ROC curves."""
