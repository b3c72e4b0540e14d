"""Estimators from history: principal components, the Kalman filter, risk premia and correlations."""
