"""The paper's normal model of the covariates, and the estimators that rest on it."""
