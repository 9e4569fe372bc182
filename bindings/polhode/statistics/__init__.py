"""Noise, outliers, covariance and spectra: arrays in, arrays out."""
