"""From runs to advice: reference points, projections, harvest rules, ensembles and decision tables."""
