"""Choose among the estimators: folds, the race, blend weights and calibration."""
