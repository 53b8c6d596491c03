"""The flexible imputation model: a regression of its own kind for each incomplete variable.

Labels such as (F6) are the formulas of docs/method.md. Start at `model.py`, and read in this order.

What the posterior is, as a function of the observed data alone:

- `model_choice.py` chooses a rich, a linear or a normal model for each variable.
- `ordering.py` and `basis.py` put the variables in order and list the terms that they may use.
  `column_models.py`, `scales.py`, `features.py` and `conditionals.py` describe one variable.
- `term_selection.py` selects the terms. It uses `fitting.py`, `forward_selection.py`,
  `posterior_mode.py` and `row_likelihood.py`, which fit one conditional model.
- `limits.py` bounds the imputed values.

What is estimated by simulation, and therefore averaged over:

- `pilot.py` makes one random estimate of the transformations, the variances and S.
- `pilots.py` keeps several, and adds more while they disagree.

How the posterior is sampled. None of this may change it:

- `tuning.py` and `sweep_cost.py` decide how often each move is made.
- `sampler.py` starts chains for one pilot. `observed.py`, `packing.py`, `chain.py` and their
  neighbours build the arrays on which `kernels/` works.
- `evidence.py` finds Bayes factors, and `covariates.py` imputes new rows.
"""
