"""The statistics of model fitting, shared by the commands and by the models' own analyses."""
