"""`verify`: the chance that an estimator fails a requirement, however rare that is."""
