"""The estimator that serves every law: an extended Kalman filter on the controller's own model."""
