"""The normal and the flexible model of the covariates, behind one interface."""
