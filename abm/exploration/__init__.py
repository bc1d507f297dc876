"""Trying a study at many values of its parameters: what calibration and sensitivity share."""
